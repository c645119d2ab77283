"""How a report names a scenario, its money and its dates."""

from typing import Annotated, Any, Literal

from mcsim.core.errors import InputError
from mcsim.core.fields import Range
from mcsim.core.spec import Spec

_LONGEST = {"title": 200, "currency": 12}


class Presentation(Spec):
    """The `[report]` table of a scenario. It changes no number.

    Args:
        title: The report's heading.
        currency: An ISO code such as `"EUR"`, or any short text.
        amounts_in: What an amount of 1 stands for: with `"millions"`, 1000 reads as 1 billion.
        start_year: The calendar year at time 0.
        start_age: A person's age at time 0. It may be given together with `start_year`.
    """

    title: str | None = None
    currency: str | None = None
    amounts_in: Literal["thousands", "millions", "billions"] | None = None
    start_year: Annotated[int, Range(1, 9999)] | None = None
    start_age: Annotated[float, Range(0, 130)] | None = None

    def check(self) -> None:
        for field, longest in _LONGEST.items():
            text = getattr(self, field)
            if text is not None and not text.strip():
                raise InputError(field, "this is empty. Give some text, or leave the key out.")
            if text is not None and len(text) > longest:
                problem = f"this has {len(text):,} characters. Shorten it to {longest} or fewer."
                raise InputError(field, problem)

    def to_dict(self) -> dict[str, Any]:
        """Only the keys that are given."""
        return {key: value for key, value in super().to_dict().items() if value is not None}
