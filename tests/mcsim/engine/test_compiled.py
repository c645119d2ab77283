import jax
import numpy as np

from mcsim.engine import compiled
from mcsim.kernels.loop import compiler_options


def test_this_xla_knows_every_option():
    options = compiler_options(jax.default_backend())
    assert jax.jit(lambda x: 2 * x, compiler_options=options)(1.0) == 2


def test_an_option_that_xla_has_dropped_is_left_out(monkeypatch):
    options = {"xla_cpu_long_gone": True, "xla_cpu_also_gone": 1}
    monkeypatch.setattr(compiled, "compiler_options", lambda platform: options)
    double = compiled.Compiled(lambda x: 2 * x, np.ones(3), "float32", jax.local_devices()[0])
    assert double().tolist() == [2, 2, 2]
