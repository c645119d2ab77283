"""The fields that list a market's risky assets, and their checks."""

from typing import Annotated, Any

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.fields import Matrix, Range, Vector
from mcsim.markets import correlation as correlations

_MOST_ASSETS = 500

Drifts = Annotated[Vector, Range(-0.75, 0.75, fraction=True)]
Volatilities = Annotated[Vector, Range(0, 2, fraction=True)]
Correlations = Annotated[Matrix, Range(-1, 1, fraction=True)]


def check_assets(name: str, values: Any, volatility: Any, correlation: Any) -> None:
    """Refuse volatilities and correlations that do not fit the field that lists the assets."""
    count = np.size(values)
    if count > _MOST_ASSETS:
        raise InputError(name, f"{count} assets are over the limit of {_MOST_ASSETS}.")
    if np.size(volatility) != count:
        counts = f"{np.size(volatility)} given, but {name} has {count}"
        raise InputError("volatility", f"{counts}. Give one of each for every asset.")
    matrix = correlations.checked(correlation, [f"asset {i}" for i in range(count)])
    if not correlations.possible(matrix):
        # The margin keeps it valid at four decimals.
        valid = np.round(correlations.nearest(matrix, margin=5e-5 * count), 4).tolist()
        problem = f"these are impossible together. The nearest valid matrix is {valid}."
        raise InputError("correlation", problem)
