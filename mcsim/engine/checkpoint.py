"""Keeps the finished part of a run in a file, so that it can be resumed or extended.

The file is a NumPy .npz archive without pickles: a JSON header, the arrays of the merge tree's
summaries, and a SHA-256 checksum of both. It holds whole batches only.
"""

import hashlib
import io
import json
import math
import os
import platform
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mcsim.engine.assemble import versions
from mcsim.engine.job import Job
from mcsim.engine.merge import MergeTree
from mcsim.engine.scenario import Scenario
from mcsim.errors import InputError
from mcsim.estimators.histogram import Histogram
from mcsim.estimators.summary import Summary
from mcsim.files import write_atomically

FORMAT = 1
INTERVAL = 5.0
"""The seconds between writes."""
_FREE = ("paths", "tolerance", "quantiles", "tracked_paths", "threads", "scheduler", "checkpoint")
"""The keys of `[run]` that change no batch's summary."""
_ELSEWHERE = "To start afresh, delete it or name another file."


class Checkpoint:
    """The file of one job. Without a `checkpoint` key it is empty and writes nothing."""

    def __init__(self, scenario: Scenario, job: Job) -> None:
        self._path, self._job = scenario.run.checkpoint, job
        self._whole = self._saved = MergeTree()
        self._due = math.inf
        self.warnings: list[str] = []
        if self._path:
            self._header: dict[str, Any] = {
                "format": FORMAT,
                "scenario": _describe(scenario, job),
                "fingerprint": _fingerprint(job),
                "origin": _origin(),
            }

    def resume(self) -> MergeTree:
        """As much of the file as lies within the job's paths. A missing file is created."""
        merged = MergeTree()
        if not self._path:
            return merged
        if os.path.isfile(self._path):
            self._whole, self._due = self._load(self._path), time.monotonic() + INTERVAL
        elif os.path.exists(self._path):
            raise InputError(str(self._path), "this is not a file. Give the name of a file.")
        else:
            self._write()  # a full disk shows now, before any work is spent
        for batches, summary in self._saved.subtrees:
            if merged.paths + summary.paths > self._job.paths:
                self.warnings.append(
                    f"The checkpoint holds {self._saved.paths:,} paths, more than were asked for. "
                    "It keeps them all."
                )
                break
            merged.add(summary, batches)
        return merged

    def update(self, merged: MergeTree) -> None:
        """Take note of progress, and write it if that is due."""
        if self._path and merged.batches > self._whole.batches:
            if merged.paths == merged.batches * self._job.layout.batch_size:
                self._whole = MergeTree(merged.subtrees)
            if time.monotonic() >= self._due:
                self._write()

    def close(self) -> None:
        if self._whole is not self._saved:
            self._write()

    def _write(self) -> None:
        assert self._path
        subtrees = self._whole.subtrees
        header = json.dumps(self._header | {"subtrees": [batches for batches, _ in subtrees]})
        arrays = [np.frombuffer(header.encode(), np.uint8)]
        arrays += [np.asarray(x) for _, summary in subtrees for x in jax.tree.leaves(summary)]
        buffer = io.BytesIO()
        np.savez(buffer, *arrays, checksum=_digest(arrays))
        try:
            write_atomically(self._path, buffer.getvalue())
        except InputError as error:
            kept = f" It still holds {self._saved.paths:,} paths." * bool(self._saved.paths)
            problem = f"the checkpoint {error.problem}{kept} Put that right, and run again."
            raise InputError(error.field, problem) from None
        self._saved, self._due = self._whole, time.monotonic() + INTERVAL

    def _load(self, path: Path) -> MergeTree:
        header, arrays = _read(path)
        self._accept(path, header)
        shape, self._saved = _summary_structure(len(self._job.frame.grids)), MergeTree()
        count = shape.num_leaves
        for i, batches in enumerate(header["subtrees"]):
            summary = shape.unflatten(arrays[i * count : (i + 1) * count])
            self._saved.add(summary._replace(paths=int(summary.paths)), batches)
        return self._saved

    def _accept(self, path: Path, header: dict[str, Any]) -> None:
        changes = _differences(header["scenario"], self._header["scenario"])
        moved = _differences(header["origin"], self._header["origin"])
        matches = header["fingerprint"] == self._header["fingerprint"]
        upgraded = header["origin"]["mcsim"] != self._header["origin"]["mcsim"]
        if moved and (upgraded or not matches):
            problem = (
                f"was made by another machine or version ({moved}), and does not match this run"
                f"{f' ({changes})' * bool(changes)}. Resume it as it was made."
            )
        elif changes:
            problem = f"is from a different scenario: {changes}."
        elif not matches:
            problem = (
                "is from a different scenario. The keys are the same but the numbers are not: a "
                "data file, the code of the strategy or market, or the processor has changed."
            )
        else:
            if moved:
                self.warnings.append(
                    f"The checkpoint was made by another machine or version ({moved}). The last "
                    "digits may differ from those of an unbroken run."
                )
            self._header["origin"] = header["origin"]
            return
        raise InputError(str(path), f"this checkpoint {problem} {_ELSEWHERE}")


def _read(path: Path) -> tuple[dict[str, Any], list[np.ndarray]]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}.") from None
    try:
        with file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["arr_0"].tobytes())
            if header["format"] == FORMAT:
                arrays = [archive[f"arr_{i}"] for i in range(len(archive.files) - 1)]
                if _digest(arrays) != str(archive["checksum"]):
                    raise ValueError("wrong checksum")
                return header, arrays[1:]
    except Exception:  # zipfile and NumPy have a dozen ways to say it
        problem = f"this is not a checkpoint, or it is damaged. {_ELSEWHERE}"
    else:
        problem = (
            f"this checkpoint has format {header['format']}, and this mcsim reads format {FORMAT}. "
            f"Resume it with the version that made it. {_ELSEWHERE}"
        )
    raise InputError(str(path), problem)


def _summary_structure(outputs: int) -> Any:
    histograms = (Histogram._make(Histogram._fields),) * outputs
    return jax.tree.structure(Summary._make(Summary._fields)._replace(histograms=histograms))


def _describe(scenario: Scenario, job: Job) -> dict[str, str]:
    """The scenario by dotted keys. A data file counts by what was read from it, not by its name."""

    def entries(key: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for name, inner in value.items():
                yield from entries(f"{key}.{name}" if key else name, inner)
        elif value is not None:
            yield key, json.dumps(value)

    tables = _plain(scenario).to_dict()
    tables["run"] = {key: value for key, value in tables["run"].items() if key not in _FREE}
    tables["the batch size"] = job.layout.batch_size
    tables["the list of controls"] = list(job.frame.controls)
    return dict(entries("", tables))


def _fingerprint(job: Job) -> str:
    """The prepared numbers, and the cells, which are pilot values and so a test of the code too."""
    frame = job.frame
    tree = _plain(job.model), [*frame.grids.items()], [*frame.controls.items()]
    return _digest(np.asarray(leaf) for leaf in jax.tree.leaves(tree))


def _plain(tree: Any) -> Any:
    """Without file names, functions and other objects, which differ from one run to the next."""
    kinds = int | float | str | np.ndarray | np.generic | jax.Array

    def plain(leaf: Any) -> bool:
        return isinstance(leaf, kinds) and not np.asarray(leaf).dtype.hasobject

    return jax.tree.map(lambda leaf: leaf if plain(leaf) else None, tree)


def _digest(arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _origin() -> dict[str, str]:
    device = jax.local_devices()[0].device_kind
    return versions() | {"device": device, "machine": f"{platform.system()} {platform.machine()}"}


def _differences(there: dict[str, str], here: dict[str, str]) -> str:
    def shown(value: str) -> str:
        return value if len(value) <= 100 else f"{value[:97]}..."

    found = [
        f"{key} is {shown(there.get(key, 'unset'))} there and {shown(here.get(key, 'unset'))} here"
        for key in there | here
        if there.get(key) != here.get(key)
    ]
    return "; ".join(found[:3] + [f"and {len(found) - 3} more"] * (len(found) > 3))
