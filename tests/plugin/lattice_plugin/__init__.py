"""A strategy and a market that use only mcsim's public names."""

import jax.numpy as jnp

import mcsim as mc


class Lattice(mc.Market):
    """One asset that gains or loses a fixed share in each step, and cash that earns nothing."""

    up: float
    down: float

    @property
    def asset_count(self):
        return 1

    def draws(self):
        return mc.Draws(uniforms=1)

    def prepare(self, setup):
        return self.down / (self.up + self.down) if setup.risk_neutral else 0.5

    def step(self, state, clock, normals, uniforms):
        gross = jnp.where(uniforms[0] < self.plan, 1 + self.up, 1 - self.down)
        mean = 1 + self.plan * self.up - (1 - self.plan) * self.down
        return state, mc.Returns(cash=1.0, discount=1.0, assets=[gross], expected=[mean])


class Saver(mc.Strategy):
    weight: float

    def init(self, setup):
        return 1.0

    def step(self, state, move):
        return state * move.growth(self.weight)

    def outputs(self, state):
        return {"terminal_wealth": state, "log_wealth": jnp.log(state)}

    def self_financing(self, setup):
        return {"terminal_wealth": 1.0}, 1.0

    @classmethod
    def published(cls):
        run = {"years": 4, "steps_per_year": 1}
        yield mc.Published(
            source="The binomial theorem",
            quantity="mean wealth",
            closed_form=1.025**4,
            scenario=mc.Scenario(market=Lattice(0.3, 0.2), strategy=cls(0.5), run=run),
            read="terminal_wealth",
        )
