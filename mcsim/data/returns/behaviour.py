"""How a column's numbers behave, whatever it is called. No function here takes missing values."""

import numpy as np


def persists(values: np.ndarray) -> bool:
    """Whether each value is near the last, as with levels and rates but not with returns.

    Zeros at the ends are left aside, as they may be fillers.
    """
    readings = values, np.trim_zeros(values)
    return any(is_steady(x) or (len(x) >= 8 and is_autocorrelated(x)) for x in readings)


def is_autocorrelated(values: np.ndarray) -> bool:
    """Whether the autocorrelation, by von Neumann's ratio, is above 0.75."""
    if len(values) < 3 or is_constant(values):
        return False
    return bool(np.mean(np.diff(values) ** 2) <= values.var() / 2)


def is_noise(values: np.ndarray) -> bool:
    """Whether these scatter around their mean, with an autocorrelation below 0.3."""
    return len(values) >= 12 and bool(np.mean(np.diff(values) ** 2) > 1.4 * values.var())


def is_steady(values: np.ndarray) -> bool:
    """Whether the values change, but by little beside their size."""
    if len(values) < 3 or is_constant(values):
        return False
    steps, sizes = np.abs(np.diff(values)), np.abs(values)
    return bool(np.median(steps) <= 0.25 * np.median(sizes) and steps.mean() <= 0.35 * sizes.mean())


def is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) == 0)


def often_falls(values: np.ndarray) -> bool:
    """Whether these fall too often to be the value of cash."""
    return len(values) > 1 and bool(np.mean(np.diff(values) < 0) > 0.2)


def moves_like_a_price(values: np.ndarray, usual_step: float = 0.25) -> bool:
    positive = values[values > 0]
    return len(positive) > 1 and bool(np.median(np.abs(np.diff(np.log(positive)))) < usual_step)


def moves_like_a_rate(values: np.ndarray) -> bool:
    """Whether these mostly stand still, or rise and fall in long swings. Traded prices do not."""
    steps = np.diff(values)
    if len(steps) < 12:
        return False
    swings = len(steps) >= 24 and np.mean(np.diff(steps) ** 2) < 0.8 * steps.var()
    return bool(np.mean(steps == 0) > 0.5 or (swings and often_falls(values)))


def log_volatility(values: np.ndarray, per_year: float) -> float:
    """Per year, if the values were levels. Two of them must be positive."""
    return float(np.diff(np.log(values[values > 0])).std() * per_year**0.5)


def looks_gross(values: np.ndarray) -> bool:
    """Whether these may be 1 + the return."""
    near_one = 0.9 < np.median(values) < 1.3 and values.min() > 0.3
    return bool(near_one and not is_autocorrelated(values) and not is_constant(values))


def units_of_returns(values: np.ndarray, per_year: float) -> str | None:
    """Percent if fractions would be impossible or wild; fractions if percent would be too calm."""
    volatility, mean = values.std() * per_year**0.5, abs(values.mean()) * per_year
    typical = np.median(np.abs(values))
    if values.min() < -1 or typical > 1.5 or (volatility > 3 and typical > 0.1):
        return "percent"
    return "fraction" if 0 < max(volatility, mean) <= 0.6 else None


def units_of_yields(values: np.ndarray, beside_percent: bool) -> str | None:
    """Percent if fractions would be absurd. Rates near zero in percent look like fractions."""
    largest = np.abs(values).max()
    if largest > 1 or values.min() < -0.1 or (beside_percent and largest >= 0.2):
        return "percent"
    # A rate that is given as a fraction has more than two decimals.
    coarse = np.allclose(values, values.round(2), atol=1e-12) and not is_constant(values)
    doubtful = np.median(values) > 0.1 or (coarse and (beside_percent or len(values) >= 8))
    return "fraction" if largest < 0.2 and not doubtful else None
