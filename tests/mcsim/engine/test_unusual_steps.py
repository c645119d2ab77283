"""The loop takes two steps at a time and fuses the state's arrays. Neither may show."""

import jax
import numpy as np
import pytest
from checks import assert_agrees
from toys import MARKET, PLAIN, Walk

import mcsim as mc

SEVEN = {"years": 7, "steps_per_year": 1, "paths": 4096, **PLAIN}


class Count(Walk):
    def outputs(self, state):
        return {"total": state}


class Looping(Count):
    def step(self, state, move):
        # After the horizon it would start from infinity, and never end.
        start = 1 / (move.horizon - move.time)
        return state + 2 * (jax.lax.while_loop(lambda x: x > 0.1, lambda x: x / 2, start) < 1)


class CallingBack(Count):
    def step(self, state, move):
        schedule, shape = np.full(7, 2, np.int32), jax.ShapeDtypeStruct((), np.int32)
        return state + jax.pure_callback(lambda index: schedule[int(index)], shape, move.index)


@pytest.mark.parametrize("strategy", [Looping(), CallingBack()])
def test_no_loop_or_callback_runs_after_an_odd_number_of_steps(strategy):
    assert mc.simulate(strategy, MARKET, **SEVEN)["total"].mean == 14


@pytest.mark.parametrize("count", [9, 17])
def test_a_random_key_and_many_entries_may_be_state(count):
    class Keyed(mc.Strategy):
        def init(self, setup):
            return jax.random.fold_in(jax.random.key(0), setup.path), [0.0] * count

        def step(self, state, move):
            key, own = jax.random.split(state[0])
            return key, [x + i * jax.random.uniform(own) for i, x in enumerate(state[1])]

        def outputs(self, state):
            return {"total": sum(state[1])}

    assert_agrees(mc.simulate(Keyed(), MARKET, **SEVEN)["total"], 7 * sum(range(count)) / 2)
