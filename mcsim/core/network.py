"""A small neural network as a field of a strategy, and the file that stores it."""

import hashlib
import itertools
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mcsim.core.errors import InputError, restated
from mcsim.core.fields import Matrix, Range, convert, convert_field
from mcsim.core.files import read_bytes, write_atomically
from mcsim.core.spec import Spec
from mcsim.kernels.shapes import Scalars

FORMAT = 1
_KIND = "network"
_LIMIT = 16 << 20


class Network(Spec):
    """A perceptron with tanh between its layers, which `optimize` trains by back-propagation.

    A field of this type also takes the name of a file that `save` wrote.

    Args:
        layers: A matrix each, with a row per unit: its weights, and then its bias.
    """

    layers: tuple[Matrix, ...]

    def check(self) -> None:
        if not self.layers or any(np.ndim(x) != 2 or np.shape(x)[1] < 2 for x in self.layers):
            raise InputError("layers", "expected matrices, whose rows are weights and then a bias.")
        for i, (before, layer) in enumerate(itertools.pairwise(self.layers), 1):
            if np.shape(layer)[1] != (units := np.shape(before)[0]) + 1:
                problem = f"the layer before has {units} units, so each row needs that many"
                raise InputError(f"layers.{i}", f"{problem} weights and a bias.")

    @classmethod
    def untrained(cls, sizes: Sequence[int], seed: int = 0) -> Self:
        """With `sizes[0]` inputs and `sizes[-1]` outputs, which start near 0."""
        sizes = convert_field("sizes", tuple[Annotated[int, Range(1)], ...], sizes)
        if len(sizes) < 2:
            raise InputError("sizes", "give the number of inputs, and then of each layer's units.")
        random = np.random.default_rng(convert_field("seed", Annotated[int, Range(0)], seed))
        layers = [random.normal(0, n**-0.5, (m, n + 1)) for n, m in itertools.pairwise(sizes)]
        return cls((*layers[:-1], layers[-1] / 100))

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of inputs, and then of each layer's units."""
        return np.shape(self.layers[0])[1] - 1, *(np.shape(layer)[0] for layer in self.layers)

    def __call__(self, inputs: Scalars) -> Array:
        """The outputs for one path. Inputs should be of the order of 1."""
        signal = jnp.asarray(inputs)
        if signal.shape != self.sizes[:1]:
            problem = f"it takes a list of {self.sizes[0]} numbers, not the shape {signal.shape}."
            raise InputError("network", problem)
        for i, layer in enumerate(cast(Sequence[Array], self.layers)):
            signal = jnp.tanh(signal) if i else signal
            signal = jnp.dot(layer[:, :-1], signal, precision=lax.Precision.HIGHEST) + layer[:, -1]
        return signal

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write JSON with a format number and a checksum."""
        table = {"format": FORMAT, "kind": _KIND, "sha256": self._digest(), **self.to_dict()}
        write_atomically(Path(file), json.dumps(table) + "\n")

    @classmethod
    def load(cls, file: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote. This runs no code."""
        data, name = read_bytes(Path(file), _LIMIT), str(file)
        try:
            table = json.loads(data)
        except (ValueError, RecursionError):
            table = None
        if not isinstance(table, dict) or table.get("kind") != _KIND:
            fix = "`mcsim optimize --save-network` writes one."
            raise InputError(name, f"this is not a saved network, or is cut short. {fix}")
        if table.get("format") != FORMAT:
            problem = f"its format is {table.get('format')!r}, and this mcsim reads {FORMAT}."
            raise InputError(name, f"{problem} Upgrade mcsim.")
        try:
            network = cls(table.get("layers", ()))
        except InputError:
            network = None
        if network is None or network._digest() != table.get("sha256"):
            raise InputError(name, "this network is damaged. Restore it, or train it again.")
        return network

    @classmethod
    def from_value(cls, value: object) -> Self:
        if not isinstance(value, str | Path):
            return super().from_value(value)
        with restated(lambda error: InputError("", str(error))):
            return cls.load(convert(Path, value))

    def _digest(self) -> str:
        numbers = np.concatenate([self.sizes, *map(np.ravel, self.layers)])
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    def __repr__(self) -> str:
        return f"<network of {' × '.join(map(str, self.sizes))} units>"
