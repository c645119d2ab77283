import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import lognorm

import mcsim as mc
from mcsim.estimators.output import Outline
from mcsim.report import words
from mcsim.report.distribution import Picture


def test_the_bars_and_the_pin_are_those_of_the_true_distribution(own, awkward):
    paths = own.run["paths"]
    picture = Picture.of(own[awkward].outline, paths)
    drift, volatility = 0.01 + 0.8 * 0.04, 0.8 * 0.2
    truth = lognorm(s=2 * volatility, scale=math.exp(4 * (drift - volatility**2 / 2)))
    exact = np.array([truth.cdf(1), *np.diff(truth.cdf(np.maximum(picture.edges, 1)))])
    drawn = np.array([picture.pins[1.0], *picture.bars])
    assert list(picture.pins) == [1.0]
    assert len(picture.bars) > 15
    assert np.all(np.abs(drawn - exact) <= 4 * np.sqrt(exact * (1 - exact) / paths) + 1 / paths)


def test_the_pin_at_zero_is_the_chance_of_ruin(endowment):
    picture = Picture.of(endowment["terminal_wealth"].outline, endowment.run["paths"])
    assert picture.pins == {0.0: pytest.approx(endowment["ruin"].mean, abs=1e-4)}


def test_the_few_paths_beside_a_large_atom_keep_their_shape():
    scenario = mc.load("endowment").replace({"strategy.spending.amount": 1.5})
    result = mc.simulate(scenario, paths=20_000, controls=False, importance="ruin")
    picture = Picture.of(result["years_funded"].outline, 20_000)
    half = len(picture.bars) // 2
    assert picture.pins[30] > 0.9998
    assert picture.bars[half:].sum() > 2 * picture.bars[:half].sum()


def test_an_even_lattice_gives_even_bars():
    months = np.arange(240).reshape(-1, 4) / 12
    picture = Picture.of(Outline(months[:, 0], months[:, -1], np.full(60, 1 / 60)), 10**6)
    assert picture.bars[1:-2] == pytest.approx(picture.bars[1], rel=1e-3)


def test_a_count_is_drawn_as_pins_alone(own):
    picture = Picture.of(own["count"].outline, own.run["paths"])
    assert set(range(3, 13)) <= set(picture.pins)
    assert not len(picture.bars)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(1, 999), st.integers(0, 3), st.integers(1, 999)), min_size=1),
    st.sampled_from([1e-30, 1e-3, 1.0, 1e12]),
    st.sampled_from([-1e6, 0, 1e6]),
)
def test_no_path_is_lost_from_a_picture(pieces, unit, origin):
    gaps, widths, counts = np.array(pieces, float).T
    high = origin + np.cumsum(gaps + widths)
    outline = Outline(unit * (high - widths), unit * high, counts / counts.sum())
    picture = Picture.of(outline, int(counts.sum()))
    parts = [*picture.pins.values(), *picture.bars, picture.below, picture.above, picture.between]
    assert min(parts) >= 0
    assert sum(parts) == pytest.approx(1)


def test_plot_draws_the_tracked_figures(endowment):
    wealth, ruin = endowment.plot("wealth", "ruin").axes
    assert wealth.get_title("left") == "Wealth through time"
    assert np.array_equal(wealth.lines[0].get_ydata(), endowment.tracked["wealth"].quantiles[0.5])
    assert np.array_equal(ruin.lines[0].get_ydata(), endowment.tracked["ruin"].mean)
    with pytest.raises(mc.InputError, match=r"no chart of 'welth'.*wealth"):
        endowment.plot("welth")


@pytest.mark.filterwarnings("ignore:Glyph .* missing")
@pytest.mark.parametrize("name", ["own", "comparison", "own_sweep"])
def test_dollar_signs_are_not_read_as_mathematics(name, request):
    assert request.getfixturevalue(name).plot()._repr_png_().startswith(b"\x89PNG")


def test_a_legend_keeps_a_name_that_starts_with_an_underscore(comparison):
    labels = comparison.plot("count").axes[0].get_legend().get_texts()
    assert [label.get_text().strip() for label in labels][1:] == ["_cautious", "again"]


@pytest.mark.parametrize("risk", [None, "terminal_wealth.quantile_0.25"])
def test_the_frontier_joins_the_efficient_points(sweep, risk):
    (axes,) = sweep.plot("frontier", risk=risk).axes
    risk = risk or "ruin"
    efficient = sweep.frontier(risk, "terminal_wealth")
    line = next(line for line in axes.lines if line.get_linestyle() == "-")
    expected = [[sweep[risk][i], sweep["terminal_wealth"][i]] for i in efficient]
    assert line.get_xydata().tolist() == expected


def test_a_share_never_rounds_to_none_or_all():
    shares = [words.share(value) for value in (0, 1e-6, 0.05, 0.995, 0.99999, 1)]
    assert shares == ["0%", "under 0.1%", "5%", "99.5%", "over 99.9%", "100%"]
