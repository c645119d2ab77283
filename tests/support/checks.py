"""Assertions that tests share."""

import math


def assert_agrees(estimate, truth, errors=4):
    """An `Estimate` or `Output` lies within so many standard errors of `truth`, plus rounding."""
    value = getattr(estimate, "mean", estimate)
    allowed = errors * estimate.stderr + getattr(estimate, "rounding", 0)
    assert math.isfinite(allowed)
    assert abs(value - truth) <= allowed, f"{value:.9g} ± {estimate.stderr:.3g}, not {truth:.9g}"
