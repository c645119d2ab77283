"""A set that is given in Python."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from mcsim.core.errors import InputError, restated, within
from mcsim.data.sets import times
from mcsim.data.sets.catalogue import Catalogue
from mcsim.data.sets.series import Series

_WANTED = "an array (scenario, period) or (scenario, period, asset), or a dict of the first by name"


class Arrays(Catalogue):
    """A copy of the arrays. It is no pytree, so a result stores its `repr` and not its numbers."""

    source = "the data"

    def __init__(self, value: object) -> None:
        if isinstance(value, str) or hasattr(value, "__fspath__"):
            problem = "a result does not store a set's arrays, and a file belongs in the key file."
            raise InputError("", f"{problem} Pass {_WANTED}.")
        if not isinstance(value, Mapping):
            cube = np.atleast_3d(_numbers(value, (2, 3)))
            tables = {f"asset_{i + 1}": cube[..., i] for i in range(cube.shape[2])}
        else:
            tables = {}
            for name, entry in value.items():
                with within(str(name)):
                    tables[str(name)] = _numbers(entry, (1,) if name == "time" else (2,))
        self._axis = times.Times()
        if (dates := tables.pop("time", None)) is not None:
            with within("time"):
                self._axis = _axis(dates, tables)
        self._tables, self.names = tables, list(tables)
        if not tables:
            raise InputError("", f"there is no series. Pass {_WANTED}.")
        self.together = dates is not None
        digest = hashlib.sha256(
            repr((self._axis, [(k, x.shape) for k, x in tables.items()])).encode()
        )
        for table in tables.values():
            digest.update(np.ascontiguousarray(table).data)
        self._digest = digest.hexdigest()[:16]

    @classmethod
    def of(cls, value: object) -> "Arrays":
        return value if isinstance(value, Arrays) else cls(value)

    def __repr__(self) -> str:
        return f"<arrays {', '.join(self.names)}: {self._digest}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arrays) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(self._digest)

    def assets(self, taken: Sequence[str]) -> list[str]:
        return [name for name in self.names if name not in taken] or super().assets(taken)

    def read(self, names: Sequence[str]) -> list[Series]:
        return [Series(name, self._tables[name], self._axis) for name in names]


def _numbers(value: object, dimensions: tuple[int, ...]) -> np.ndarray:
    if any(times.rank(str(name)) is not None for name in getattr(value, "columns", ())):
        raise InputError("", "this is a long table. Pivot each series, or save it as a file.")
    try:
        array = np.array(np.ma.filled(value, np.nan) if np.ma.isMA(value) else value, order="C")
    except (ValueError, TypeError):  # its rows differ in length
        array = np.empty(0)
    if array.dtype.kind not in "fiu" or array.ndim not in dimensions or not array.size:
        shape = f"{array.dtype} of shape {array.shape}" if array.size else "uneven or empty rows"
        raise InputError("", f"expected {_WANTED}, but got {shape}.")
    return array if array.dtype.kind == "f" else array.astype(float)


def _axis(dates: np.ndarray, tables: Mapping[str, np.ndarray]) -> times.Times:
    if (np.diff(dates) <= 0).any() or not np.isfinite(dates).all():
        raise InputError("", "the dates must rise. Sort them, and the arrays' columns with them.")
    if odd := [name for name, table in tables.items() if table.shape[1] != len(dates)]:
        raise InputError("", f"{len(dates)} dates do not fit {odd[0]}. Give one for each column.")
    with restated(lambda error: InputError("", error.problem)):
        return times.of_column("years", [f"{date:.15f}" for date in dates], ".")[1]
