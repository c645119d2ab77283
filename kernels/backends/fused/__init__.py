"""One kernel for a whole path, generated from its traced code and compiled by LLVM."""

import jax

from mcsim.kernels.backends.fused import cpu, gpu
from mcsim.kernels.backends.fused.path import Path
from mcsim.kernels.program import Seen, State, Unsupported, Walk


def run(walk: Walk[State, Seen], platform: str) -> Seen:
    if platform not in ("cpu", "gpu"):
        raise Unsupported(f"it has no code for a {platform}")
    target = cpu if platform == "cpu" else gpu
    path = Path(walk, target.machine())
    try:  # the program is traced by now, so nothing here is an error in it
        return jax.tree.unflatten(path.structure, target.call(path) if path.results else [])
    except (AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise Unsupported(f"its code could not be translated ({error!r:.200})") from error
