"""The bundled scenarios. The first line of each is a comment that describes it."""

from pathlib import Path


def files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
