"""Each rule's payments on returns chosen by hand, and the budget that all must keep."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_agrees
from hypothesis import given, settings
from hypothesis import strategies as st

import mcsim as mc
from mcsim.strategies import ConstantMix
from mcsim.strategies.spending import (
    Amortising,
    Cap,
    Fixed,
    Floor,
    Guardrails,
    Hybrid,
    MeanReverting,
    RatchetDown,
    RatchetUp,
    Rate,
    Rule,
)

START = {"timing": "start"}


class Surplus(Rule):
    reserve: float

    def propose(self, memory, fund, move):
        return memory, 0.1 * jnp.maximum(fund.wealth - self.reserve, 0)


def replay(rule, returns, wealth=100, inflation=0.0, per_year=1):
    """The payments and last state of a fund with the given simple returns, where cash earns 0."""
    market = mc.BlackScholes(0, 0.5, 1, inflation=inflation)  # a log return is the shock itself
    step = ConstantMix(wealth, 1, rule).step_function(
        market, years=len(returns) / per_year, steps_per_year=per_year
    )
    state, spent = step.init(1), [0.0]
    for change in returns:
        state = step(state, np.array([math.log1p(change) * math.sqrt(per_year)]))
        spent.append(state.strategy.spent_pv.item())
    return np.diff(spent), state.strategy


@pytest.mark.parametrize(
    ("rule", "returns", "payments"),
    [
        (Rate(0.04), [0.5], [6]),
        (Rate(0.05, **START).then(Floor(max_cut=0.025)), [-0.4, 0], [5, 4.875]),
        (Rate(0.05, **START).then(Cap(max_raise=0.1)), [1, 0, 0], [5, 5.5, 6.05]),
        (Rate(0.05).then(Floor(amount=4), Cap(rate=0.1)), [-0.5, -0.5], [4, 2.3]),
        (Rate(0.05).then(Cap(rate=0.1), Floor(amount=4)), [-0.5, -0.5], [4, 4]),
        (Fixed(4).then(Floor(rate=0.05), Cap(amount=6)), [0, 1], [5, 6]),
        (Fixed({"years": [1], "amounts": [60]}), [0, 0, 0, 0], [0, 60, 40, 0]),
        (Hybrid(0.05, 0.8, **START), [1, 0], [5, 0.8 * 5 + 0.2 * 9.5]),
        # The rule goes on from what the cap allowed, not from what it proposed itself.
        (Hybrid(0.05, 0.5, last_amount=9).then(Cap(rate=0.06)), [0, 0], [6, 3 + 2.35]),
        (RatchetUp(0.05), [-0.5, 3, -0.5], [5, 9, 9]),
        (RatchetDown(0.05), [1, -0.6, 1], [5, 3.9, 3.9]),
        (Guardrails(0.05, final_years=1), [0.1, 0.5, -0.6, -0.5], [5, 5.5, 4.95, 4.95]),
        (Amortising(), [0, 1, 0, -0.5], [25, 50, 50, 25]),
        (Amortising(math.log(1.1), years=2, **START), [0.1] * 3, [1100 / 21, 1100 / 21, 0]),
        (Surplus(80).then(Floor(amount=1)), [0, -0.5], [2, 1]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_payments(rule, returns, payments):
    assert replay(rule, returns)[0] == pytest.approx(payments, abs=1e-4)


def test_paths_follow_what_is_paid_per_year():
    fund = ConstantMix(100, 0, Rate(0.5).then(Floor(amount=45)))
    paths = mc.paths(fund, mc.BlackScholes(0, 0, 0), years=3, steps_per_year=2, paths=1)
    paid = [math.nan, 50, 45, 45, 45, 15, 0]
    assert paths["spending"][0] == pytest.approx(paid, abs=1e-4, nan_ok=True)


def test_the_fan_of_spending_starts_with_the_first_payment():
    fund = ConstantMix(100, 0, Rate(0.5))
    result = mc.simulate(fund, mc.BlackScholes(0, 0, 0), years=2, steps_per_year=1, paths=16)
    assert result.to_dict()["tracked"]["spending"]["mean"] == [None, 50, 25]
    assert not result.warnings


def test_a_payment_at_the_start_comes_before_growth():
    assert replay(Rate(0.04, **START), [0.5], wealth=1e6)[0] == pytest.approx([40_000])


@pytest.mark.parametrize(("timing", "payments"), [("start", [4, 4.4]), ("end", [4.4, 4.84])])
def test_indexing_uses_the_prices_on_the_day(timing, payments):
    rule = Fixed(4, timing=timing, indexed=True)
    assert replay(rule, [0, 0], inflation=0.1)[0] == pytest.approx(payments, rel=1e-5)


def test_guardrails_forfeit_inflation_after_a_loss_for_good():
    paid, _ = replay(Guardrails(0.05, **START), [0.1, -0.01, 0.2, 0], inflation=0.03)
    assert paid == pytest.approx([5, 5.15, 5.15, 5.15 * 1.03], rel=1e-5)


def test_a_yearly_review_holds_the_amount_and_limits_are_per_year():
    rule = Rate(0.06, review="year", limits=[Floor(max_cut=0.1)], **START)
    paid, _ = replay(rule, [-0.05] * 25, per_year=12)
    assert paid == pytest.approx([0.5] * 12 + [0.45] * 12 + [0.405], abs=1e-5)
    paid, _ = replay(rule.replace({"review": "step"}), [-0.05] * 13, per_year=12)
    assert paid[12] == pytest.approx(0.45, abs=1e-5)


def test_amortising_for_life_with_a_constant_hazard_is_a_constant_rate():
    law = mc.Gompertz(mode=150, scale=1, accident=0.2)
    paid, _ = replay(Amortising(0.02, age=60, mortality=law, **START), [0] * 60, per_year=12)
    kept = math.exp(-0.22 / 12)
    assert paid == pytest.approx(100 * (1 - kept) * kept ** np.arange(60), rel=1e-4)


RETURNS = st.lists(st.floats(-0.6, 1.5), min_size=6, max_size=6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(RETURNS, st.floats(-0.1, 0.1))
def test_amortising_spends_everything_without_ruin(returns, interest):
    _, state = replay(Amortising(interest, indexed=True), returns, inflation=0.03, per_year=3)
    assert state.wealth.item() == 0
    assert state.ruin_time.item() == math.inf


@settings(derandomize=True, deadline=None, max_examples=40)
@given(RETURNS, st.floats(0, 0.2), st.floats(0, 0.2))
def test_changes_stay_between_floor_and_cap(returns, cut, rise):
    paid, _ = replay(Rate(0.001).then(Floor(max_cut=cut), Cap(max_raise=rise)), returns)
    assert np.all(paid[1:] / paid[:-1] >= 1 - cut - 1e-5)
    assert np.all(paid[1:] / paid[:-1] <= 1 + rise + 1e-5)


RULES = (
    Fixed(6, indexed=True, **START),
    Rate(0.05, review="year").then(Floor(max_cut=0.025), Cap(max_raise=0.05)),
    MeanReverting(0.03, 0.5, 0.05, -0.8, **START),
    MeanReverting(0.03, 0.5, 0.05, 0.8).then(Floor(amount=0)),
    Hybrid(0.05, 0.7, indexed=True),
    RatchetUp(0.04),
    RatchetDown(0.04, **START),
    Guardrails(0.05, **START),
    Amortising(0.02, years=25),
    Amortising(age=70, mortality=mc.Gompertz()).then(Floor(amount=3)),
    Surplus(50),
)


class Together(mc.Strategy):
    """Several funds in one compilation. Each output is a fund's payments plus what it has left."""

    funds: tuple[ConstantMix, ...]

    def draws(self):
        return mc.Draws(normals=1)

    def init(self, setup):
        return [fund.init(setup) for fund in self.funds]

    def step(self, state, move):
        return [fund.step(own, move) for fund, own in zip(self.funds, state, strict=True)]

    def outputs(self, state):
        return {str(i): s.spent_pv + math.exp(-0.03 * 20) * s.wealth for i, s in enumerate(state)}


@pytest.fixture(scope="module")
def values():
    funds = Together([ConstantMix(100, 0.6, rule) for rule in RULES])
    market = mc.BlackScholes(0.03, 0.08, 0.2, inflation=0.02)
    run = {"years": 20, "steps_per_year": 2, "measure": "risk-neutral", "paths": 100_000}
    return mc.simulate(funds, market, **run, controls=False, tracked_paths=0)


@pytest.mark.parametrize("i", range(len(RULES)))
def test_payments_and_terminal_wealth_are_worth_the_capital(values, i):
    assert_agrees(values[str(i)], 100)


def test_rules_survive_a_round_trip_through_their_tables():
    for rule in RULES[:-1]:
        assert Rule.from_value(rule.to_dict()).to_dict() == rule.to_dict()


@pytest.mark.parametrize(
    ("table", "field"),
    [
        ({"type": "rate", "rate": 5}, "rate"),
        ({"type": "ratchet"}, "type"),
        ({"type": "rate", "rate": 0.05, "limits": [{"type": "floor"}]}, "limits.0"),
        ({"type": "fixed", "amount": 4, "limits": [{"type": "cap", "rate": 6}]}, "limits.0.rate"),
        ({"type": "amortising", "age": 65}, "mortality"),
        ({"type": "amortising", "years": 9, "age": 65, "mortality": mc.Gompertz()}, "years"),
        ({"type": "amortising", "years": 2.01}, "years"),
    ],
)
def test_bad_input_names_the_field(table, field):
    with pytest.raises(mc.InputError) as error:
        replay(table, [0])
    assert error.value.field.endswith(f"spending.{field}")
