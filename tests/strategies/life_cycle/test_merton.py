import math
import re

import numpy as np
import pytest
from checks import assert_agrees
from scipy.integrate import quad

import mcsim as mc
from mcsim.strategies import Merton
from mcsim.strategies.life_cycle import utility_weights
from mcsim.strategies.life_cycle.life import Life

MARKET = mc.BlackScholes(rate=0.03, drift=0.08, volatility=0.2)
LAW = mc.Gompertz()
PERSON = {"wealth": 2e5, "income": 3e4, "impatience": 0.02, "age": 70, "mortality": LAW}
PERSON |= {"bequest_weight": 6, "terminal_weight": 9}
RUN = {"years": 10, "steps_per_year": 0.5, "controls": False, "tracked_paths": 0}


def test_the_example_has_the_known_closed_forms():
    scenario = mc.load("merton")
    life = Life(scenario.strategy, scenario.setup)
    assert life.human_capital[0] == pytest.approx(441361.788, abs=0.01)
    assert (life.decay, life.annuity[0]) == pytest.approx((0.04777778, 8.57029963), abs=1e-7)
    forms = scenario.strategy.prepared(scenario.setup).analytic(scenario.setup)
    assert forms["utility"] == pytest.approx(-1.6157292e-9, rel=1e-6, abs=0)


def test_the_weights_and_annuities_of_the_insured_saver():
    scenario = mc.load("obpi-minimum-return")
    weights = utility_weights(
        scenario.market, LAW, retirement_age=65, risk_aversion=5, impatience=0.01885
    )
    assert weights == pytest.approx({"bequest_weight": 62885.810, "terminal_weight": 823901.08})
    life = Life(scenario.strategy.replace(weights), scenario.setup)
    assert life.human_capital[0] == pytest.approx(380387.509, abs=0.01)
    assert [life.cover, *life.annuity[[-1, 0]]] == pytest.approx([9.1140316, 15.2466705, 23.072686])


def objective(aversion):
    """The optimum's expected utility, by adaptive quadrature of the objective as it is defined."""
    power, s = 1 - aversion, 0.25 / aversion
    rho = (0.02 - power * 0.03) / aversion - power * s * s / 2
    k1, k2 = 6 ** (1 / aversion), 9 ** (1 / aversion)

    def value(flow, rate, last):
        def discount(t):
            return math.exp(-rate * t) * LAW.survival(70, 70 + t)

        return quad(lambda t: discount(t) * flow(t), 0, 10, epsabs=0)[0] + discount(10) * last

    reserve = 2e5 + value(lambda t: 3e4, 0.03, 0)
    level = reserve / value(lambda t: 1 + k1 * LAW.hazard(70 + t), rho, k2)

    def u(k, t):
        centre = math.log(k * level) + (0.03 + 0.25 * s - rho - s * s / 2) * t
        return math.exp(power * centre + (power * s) ** 2 * t / 2) / power if power else centre

    return value(lambda t: u(1, t) + 6 * LAW.hazard(70 + t) * u(k1, t), 0.02, 9 * u(k2, 10))


@pytest.mark.parametrize("aversion", [0.7, 1, 3, 6])
def test_utility_is_exact_in_float32_even_at_steps_of_two_years(aversion):
    result = mc.simulate(Merton(risk_aversion=aversion, **PERSON), MARKET, **RUN)
    assert result.analytic["utility"] == pytest.approx(objective(aversion), rel=1e-9, abs=0)
    assert_agrees(result["utility"], objective(aversion))


def test_without_a_risk_premium_every_path_meets_the_budget():
    market = mc.BlackScholes(rate=0.03, drift=0.03, volatility=0)
    result = mc.simulate(Merton(risk_aversion=2, **PERSON), market, **RUN)
    left = result["terminal_wealth"].mean * math.exp(-0.3) * LAW.survival(70, 80)
    assert result["terminal_wealth"].std == 0
    assert left + result["spent_pv"].mean == pytest.approx(2e5 + 3e4 * LAW.annuity(70, 0.03, 80))


def test_tracked_quantities_obey_the_equation_of_wealth():
    dt = 1 / 500
    market = mc.BlackScholes(rate=0.03, drift=0.03, volatility=0.2)
    person = Merton(risk_aversion=2, **PERSON)
    path = mc.paths(person, market, years=1, steps_per_year=1 / dt, paths=1, dtype="float64")
    wealth, hazard = path["wealth"][0], LAW.hazard(70 + path["time"])
    flow = (0.03 + hazard) * wealth + 3e4 - path["consumption"][0]
    flow -= hazard * path["death_benefit"][0]
    assert wealth[0] == pytest.approx(2e5)
    np.testing.assert_allclose(np.diff(wealth) / dt, (flow[1:] + flow[:-1]) / 2, rtol=1e-6)


def test_two_uncorrelated_assets_act_as_one_with_their_joint_sharpe_ratio():
    two = mc.BlackScholes(rate=0.03, drift=[0.06, 0.05], volatility=[0.2, 0.1])
    result = mc.simulate(Merton(risk_aversion=3, **PERSON), two, **RUN)
    assert_agrees(result["utility"], objective(3))


def test_no_terminal_weight_spends_everything():
    person = Merton(risk_aversion=3, **PERSON | {"terminal_weight": 0})
    result = mc.simulate(person, MARKET, **RUN)
    assert result["terminal_wealth"].mean == 0
    assert_agrees(result["utility"], result.analytic["utility"])


def test_utility_beyond_float32_is_scaled_and_its_mean_derived():
    person = Merton(risk_aversion=12, **PERSON)
    result = mc.simulate(person, MARKET, **RUN)
    assert "utility" not in result
    assert result.analytic["utility"] == pytest.approx(objective(12), rel=1e-9, abs=0)
    assert_agrees(result.derived["utility"], objective(12))
    unit = float(re.search(r"units of ([\d,.]+)\. ", result.warnings[0])[1].replace(",", ""))
    assert_agrees(result["scaled_utility"], objective(12) * unit**11)
    assert_agrees(mc.simulate(person, MARKET, dtype="float64", **RUN)["utility"], objective(12))


def test_utility_whose_error_float64_cannot_square_is_given_only_scaled():
    result = mc.simulate(Merton(risk_aversion=50, **PERSON), MARKET, **RUN)
    assert not result.derived
    assert_agrees(result["scaled_utility"], result.analytic["scaled_utility"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wealth": -1e6}, "wealth: .* nothing to invest"),
        ({"age": None}, "age: mortality needs"),
        ({"age": 130}, "run.years: nobody"),
        ({"risk_aversion": 0}, "risk_aversion: 0 is out of range"),
        ({"risk_aversion": 0.02}, "risk_aversion: .* overflow"),
        (
            {"consume": False, "bequest_weight": 0, "terminal_weight": 1e-30, "risk_aversion": 0.4},
            "risk_aversion: .* overflow",
        ),
        ({"consume": False, "bequest_weight": 0, "terminal_weight": 0}, "terminal_weight: money"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(mc.InputError, match=message):
        mc.simulate(Merton(**{"risk_aversion": 3} | PERSON | changes), MARKET, **RUN)
