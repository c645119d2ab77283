"""Vectorised loops that XLA compiles for any device."""

from mcsim.kernels.backends.xla.loop import run as run
