"""A job's outputs on paths far wilder than its market's, by the code that is already compiled."""

import dataclasses

import numpy as np

from mcsim.engine.job import Job
from mcsim.engine.kernel import Kernel, joined
from mcsim.engine.layout import PILOT_PATHS
from mcsim.engine.sampling import Purpose

_STRESSES = ((2, 1), (5, 1 / 8), (1, 1 / 1000))
"""Each multiplies the normals and the uniforms. Small uniforms make jumps common."""


def extremes(job: Job) -> dict[str, np.ndarray]:
    """Each output on stressed paths. One that is the same on them all does not depend on chance."""
    if job.model.fixed_paths:
        return {}
    model, noise = job.model.seeded(job.seed, Purpose.PILOT)
    stressed = (
        dataclasses.replace(noise, variance=float(a * a), top=float(b)) for a, b in _STRESSES
    )
    pilots = (Kernel((model, wild), job.layout, PILOT_PATHS).pilot() for wild in stressed)
    return dict(joined(pilots).outputs)
