"""Holding a different amount for one step, and then returning to the rule."""

import dataclasses
import math

import pytest

import mcsim as mc
from mcsim.strategies import MeanVariance

MARKET = mc.BlackScholes(rate=0.04, drift=0.12, volatility=0.20)
YEARS, IMPATIENCE, LATER = 5, 0.02, 2.5


class Deviation(mc.Strategy):
    """From `start` on, the rule and two copies that hold `extra` more and less for one step."""

    investor: MeanVariance
    start: float
    cushion: float
    extra: float

    def prepare(self, setup):
        whole = mc.Scenario(MARKET, self.investor, {"years": YEARS}).setup
        discount = math.exp(-IMPATIENCE * setup.years)
        return self.investor.prepared(whole), round(12 * self.start), discount

    def init(self, setup):
        return [self.plan[0].init(setup)._replace(cushion=self.cushion)] * 3

    def step(self, state, move):
        rule, first, _ = self.plan
        shifted = dataclasses.replace(move, index=move.index + first)
        gain = (move.index == 0) * self.extra * (move.growth(1.0) - move.cash)
        later = [rule.step(one, shifted) for one in state]
        signs = zip(later, (0, 1, -1), strict=True)
        return [one._replace(cushion=one.cushion + sign * gain) for one, sign in signs]

    def outputs(self, state):
        rewards = [self.plan[2] * one.cushion - self.cushion for one in state]
        return {f"{i}^{k}": reward**k for i, reward in enumerate(rewards) for k in (1, 2)}

    def derived(self, means, setup):
        def objective(i):
            mean, gamma = means[f"{i}^1"], self.investor.risk_aversion
            variance = means[f"{i}^2"] - mean**2
            if self.investor.kind == "std-dev":
                return mean - gamma * math.sqrt(max(variance, 1e-9))
            scale = self.cushion if self.investor.kind == "wealth-scaled" else 1
            return mean - gamma / (2 * scale) * variance

        return {"more": objective(1) - objective(0), "less": objective(2) - objective(0)}


def z_scores(kind, start, cushion, extra, paths=500_000):
    """Of the changes in the objective, as seen at `start`, from holding more and less."""
    investor = MeanVariance(wealth=1, risk_aversion=2, kind=kind, impatience=IMPATIENCE)
    result = mc.simulate(
        Deviation(investor, start, cushion, extra),
        MARKET,
        years=YEARS - start,
        paths=paths,
        controls=False,
        tracked_paths=0,
    )
    return [change / change.stderr for change in result.derived.values()]


# The deviations are a fifth to a quarter of what the rule holds.
@pytest.mark.parametrize(
    ("kind", "start", "cushion", "extra"),
    [
        ("constant", 0, 1, 0.2),
        ("constant", LATER, 1.8, 0.2),
        ("wealth-scaled", 0, 1, 0.1),
        ("wealth-scaled", LATER, 1.8, 0.25),
        ("std-dev", LATER, 1.8, 0.2),
    ],
)
def test_no_deviation_pays_in_an_equilibrium(kind, start, cushion, extra):
    assert max(z_scores(kind, start, cushion, extra)) < -4


def test_the_precommitted_rule_is_best_at_time_0():
    assert max(z_scores("precommitted", 0, 1, extra=1.0, paths=2_000_000)) < -4


def test_the_precommitted_investor_later_gains_by_deviating():
    # The target is then 2.22. Close to it the rule takes too little risk; far below, too much.
    more, less = z_scores("precommitted", LATER, 2.0, extra=0.2)
    assert less < -4 < 4 < more
    more, less = z_scores("precommitted", LATER, 0.8, extra=0.2)
    assert more < -4 < 4 < less
