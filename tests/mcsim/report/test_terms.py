"""What a result and its report say of the money that they count in."""

import pytest

import mcsim as mc
from mcsim.report import words
from mcsim.strategies import ConstantMix, spending


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    file = tmp_path_factory.mktemp("history") / "returns.csv"
    file.write_text("Year,Stocks\n" + "".join(f"{2000 + i},{i - 3}%\n" for i in range(12)))

    def run(cash, terms):
        fund = ConstantMix(100, 1, spending.Fixed(2))
        market = mc.History(file, cash=cash, inflation=0.03, method="rolling")
        return mc.simulate(fund, market, years=5, steps_per_year=1, terms=terms, tracked_paths=0)

    return run


def test_a_present_value_is_not_called_real(run):
    result = run(0.02, "real")
    assert words.setting(result).endswith(
        "Amounts at a date are in the prices of the start, that is, after inflation. A present "
        "value is discounted to the start at the interest on cash, and not adjusted for inflation."
    )
    assert not any("plain sum" in warning for warning in result.warnings)


@pytest.mark.parametrize("terms", ["real", "nominal"])
def test_without_cash_a_present_value_is_a_plain_sum(run, terms):
    result = run(0, terms)
    assert result["spent_pv"].mean == 10
    assert "plain sums" in words.setting(result)
    assert any("spent_pv is a plain sum" in note for note in result.warnings) == (terms == "real")
