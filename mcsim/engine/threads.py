"""Spreads calls over this machine's cores. Compiled code and NumPy both release the GIL."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import TypeVar

T = TypeVar("T")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    pool: Executor, function: Callable[[int], T], items: Iterable[int], ahead: int
) -> Generator[T, None, None]:
    """Like `pool.map`, with at most `ahead` calls outstanding, so that memory stays bounded."""
    futures = (pool.submit(function, item) for item in items)
    pending = deque(itertools.islice(futures, ahead))
    try:
        while pending:
            result = pending.popleft().result()
            pending.extend(itertools.islice(futures, 1))
            yield result
    finally:
        for future in pending:
            future.cancel()
