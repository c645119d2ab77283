"""What a column holds is decided by how it behaves, and is asked for if two readings remain."""

import numpy as np
import pytest
from data_files import returns_file, table, write
from hypothesis import given, settings
from hypothesis import strategies as st

from mcsim.core.errors import InputError
from mcsim.data.returns.periods import join

MONTHS = np.arange("2001-01", "2006-01", dtype="datetime64[M]")
LATER = MONTHS + np.timedelta64(120, "M")
STOCKS = np.random.default_rng(0).normal(0.7, 4, 60).round(2)
WALK = np.exp(np.cumsum(np.random.default_rng(3).normal(0.002, 0.015, 60)))


def read(folder, header, *columns, dates=MONTHS, **keys):
    return join(returns_file(write(folder, table(header, dates, *columns))), **keys)


@pytest.mark.parametrize("level", [1, 10, 100])
@pytest.mark.parametrize("name", ["Total Return Index", "Returns", "High Yield Index", "Kurs"])
@pytest.mark.parametrize("beside", [False, True])
def test_levels_are_prices_whatever_their_name(tmp_path, name, level, beside):
    index = (level * WALK / WALK[0]).round(5)
    columns = [index, STOCKS][: 1 + beside]
    record = read(tmp_path, f"Date,{name}" + ",Stocks" * beside, *columns, assets=[name])
    np.testing.assert_allclose(record.gross[:, 0], index[1:] / index[:-1])


@pytest.mark.parametrize("level", [-0.4, 0.06, 0.77, 5])
@pytest.mark.parametrize("name", ["T-bill", "Geldmarkt", "X", "Euribor 3M", "Rate (%)", "Yield"])
@pytest.mark.parametrize("keys", [{}, {"units": "percent"}, {"values": "returns"}])
def test_a_rate_per_year_is_never_taken_for_a_monthly_return(tmp_path, name, level, keys):
    rates = (level * WALK**3).round(2)
    arguments = tmp_path, f"Date,Stocks,{name}", STOCKS, rates
    keys = keys | {"assets": ["Stocks"], "cash": name}
    for _ in range(3):
        try:
            record = read(*arguments, **keys)
            break
        except InputError as question:
            keys[question.field] = {"cash_values": "yields", "units": "percent"}[question.field]
    np.testing.assert_allclose(record.gross[:, 1] ** 12, 1 + rates[:-1] / 100)


@pytest.mark.parametrize("name", ["T-bill rate", "Return (%)", "Taux", "MORTGAGE30US", "CPI_PC1"])
@pytest.mark.parametrize("level", [0.77, 5])
def test_a_rate_by_itself_is_not_fitted(tmp_path, name, level):
    with pytest.raises(InputError, match="values"):
        read(tmp_path, f"Date,{name}", (level * WALK**3).round(2))


def test_a_low_level_needs_a_sign_that_it_is_no_rate(tmp_path):
    low = (8 * WALK).round(3)
    with pytest.raises(InputError, match="values"):
        read(tmp_path, "Date,X", low)
    assert "may be a rate per year" in read(tmp_path, "Date,Returns", low).notes[0]
    for name, levels in ("Fund", low), ("X", 10 * low), ("X", (10 * WALK / WALK[0]).round(3)):
        record = read(tmp_path, f"Date,{name}", levels)
        np.testing.assert_allclose(record.gross[:, 0], levels[1:] / levels[:-1])
        assert not record.notes


def test_the_return_of_cash_may_be_named_as_one(tmp_path):
    bills = (0.3 * WALK**3).round(2)
    record = read(tmp_path, "Date,A,Cash return", STOCKS, bills, assets=["A"], cash="Cash return")
    np.testing.assert_allclose(record.gross[:, 1], 1 + bills / 100)
    assert "was read as monthly returns" in record.notes[0]
    assert not read(tmp_path, "Date,Mkt-RF,RF", STOCKS, bills, assets=["Mkt-RF"], cash="RF").notes


def test_annual_levels_are_not_taken_for_returns(tmp_path):
    years, index = range(1950, 2010), (10 * WALK**3).round(2)
    for name in "Returns", "Bonds":
        with pytest.raises(InputError, match="values"):
            read(tmp_path, f"Year,A,{name}", 4 * STOCKS, index, dates=years, assets=[name])
    record = read(tmp_path, "Year,A,Bills", 4 * STOCKS, index / 2, dates=years, assets=["Bills"])
    np.testing.assert_allclose(record.gross[:, 0], 1 + index / 200)


def test_an_absurd_yearly_figure_is_pointed_out(tmp_path):
    record = read(tmp_path, "Date,Fund (%)", STOCKS * 2 + 8)
    assert "hard to believe" in record.notes[0]
    keys = {"assets": ["A"], "cash": "B", "cash_values": "returns"}
    record = read(tmp_path, "Date,A,B", STOCKS, (5 * WALK).round(2), **keys)
    assert "set cash_values" in record.notes[-1]


def test_real_dividends_do_not_go_with_a_nominal_price(tmp_path):
    columns = (4 * WALK).round(2), [0.26] * 60, [6.5] * 60
    with pytest.raises(InputError, match="both nominal, or both real"):
        read(tmp_path, "Date,P,D,Dividend", *columns, assets=["P"], dividends="Dividend")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(24, 60), st.floats(2, 8))
def test_independent_returns_are_read_with_no_question_or_note(tmp_path_factory, seed, size, std):
    returns = np.random.default_rng(seed).normal(0.5, std, size).round(2)
    record = read(tmp_path_factory.mktemp("r"), "Date,Fund (%)", returns, dates=MONTHS[:size])
    np.testing.assert_allclose(record.gross[:, 0], 1 + returns / 100)
    assert not record.notes or std > 4


@pytest.mark.parametrize("scale", [1, 100])
def test_cash_is_a_return_where_it_is_too_low_for_a_rate_of_its_time(tmp_path, scale):
    bills = (0.35 * WALK**3).round(2)
    arguments = tmp_path, "Date,A,Cash", STOCKS / scale, bills / scale
    record = read(*arguments, assets=["A"], cash="Cash")
    np.testing.assert_allclose(record.gross[:, 1], 1 + bills / 100)
    assert "was read as monthly returns" in record.notes[0]
    with pytest.raises(InputError, match="cash_values"):
        read(*arguments, dates=LATER, assets=["A"], cash="Cash")


def test_small_returns_that_scatter_around_their_mean_are_no_rate(tmp_path):
    bonds = np.random.default_rng(1).normal(0.3, 0.04, 60).round(2)
    record = read(tmp_path, "Date,A,B", STOCKS, bonds, dates=LATER, assets=["B"])
    np.testing.assert_allclose(record.gross[:, 0], 1 + bonds / 100)


@pytest.mark.parametrize(
    ("name", "level", "notes"), [("ACME", 12, 1), ("Zamknięcie", 4, 0), ("EUR/USD", 1.2, 0)]
)
def test_a_low_price_is_read(tmp_path, name, level, notes):
    prices = (level * WALK).round(4)
    record = read(tmp_path, f"Date,{name}", prices)
    np.testing.assert_allclose(record.gross[:, 0], prices[1:] / prices[:-1])
    assert len(record.notes) == notes


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("X", np.repeat([10, 12, 17, 24, 19], 12)),
        ("X", 22 + 8 * np.sin(np.arange(60) / 6)),
        ("Policy rate", np.repeat([42, 45, 50, 46, 43], 12)),
        ("Value", 4 * WALK),
        ("CPI", 2.5 * WALK**4),
        ("Call rate (%)", np.abs(STOCKS) / 50),
    ],
)
def test_rates_that_pass_for_prices_or_returns_are_asked_about(tmp_path, name, rates):
    with pytest.raises(InputError, match="values"):
        read(tmp_path, f"Date,{name}", rates.round(2))


def test_a_column_of_units_marks_a_high_rate(tmp_path):
    rates = (45 * WALK).round(2)
    assert read(tmp_path, "TIME,MEASURE,Value", ["IDX2015"] * 60, rates).gross.shape[0] == 59
    with pytest.raises(InputError, match="values"):
        read(tmp_path, "TIME,MEASURE,Value", ["PC_PA"] * 60, rates)


def test_an_annual_rate_under_the_name_of_its_index_is_a_yield(tmp_path):
    name, rates = "CPI ANNUAL RATE 00: ALL ITEMS 2015=100", (2.5 * WALK).round(1)
    record = read(tmp_path, f"Date,A,{name}", STOCKS, rates, assets=["A"], inflation=name)
    np.testing.assert_allclose(record.gross[:, 2] ** 12, 1 + rates[:-1] / 100)


def test_years_and_names_of_months_need_no_headings(tmp_path):
    rows = ["2020;November;100,0", "2020;Dezember;101,0", "2021;Januar;99,9", "2021;Februar;102,0"]
    text = "\n".join(["Preise;;", ";;Verbraucherpreisindex", ";;2020=100", *rows])
    record = join(returns_file(write(tmp_path, text)), ["Verbraucherpreisindex"])
    np.testing.assert_allclose(record.gross[:, 0], [1.01, 99.9 / 101, 102 / 99.9])


def test_units_do_not_silence_the_doubt_about_a_rate_near_zero(tmp_path):
    rates = (np.abs(STOCKS) / 50).round(2)
    keys = {"assets": ["A"], "cash": "Call rate", "units": "percent"}
    record = read(tmp_path, "Date,A,Call rate", STOCKS, rates, **keys)
    assert "may be a level or a rate per year" in record.notes[0]
