"""Small strategies that tests share. Sharing them also shares their compiled code."""

import jax.numpy as jnp

import mcsim as mc

MARKET = mc.BlackScholes(rate=0.015, drift=0.075, volatility=0.20)
PLAIN = {"controls": False, "tracked_paths": 0}


class Glide(mc.Strategy):
    start: float
    end: float

    def init(self, setup):
        return {"wealth": 1.0}

    def step(self, state, move):
        weight = self.start + (self.end - self.start) * (move.time + move.dt / 2) / move.horizon
        return {"wealth": state["wealth"] * move.growth(weight)}

    def outputs(self, state):
        return {"terminal_wealth": state["wealth"]}


class Walk(mc.Strategy):
    """The market's Brownian motion, whose law at the horizon is known exactly."""

    level: float = -1.0

    def init(self, setup):
        return 0

    def step(self, state, move):
        return state + move.brownian[0]

    def outputs(self, state):
        return {"end": state, "grown": jnp.exp(state / 2), "low": state < self.level}
