"""Matching the names that a user types."""

import pytest

from mcsim.core.errors import InputError
from mcsim.data.names import matching
from mcsim.data.workbook import named


@pytest.mark.parametrize(("wanted", "other"), [("+100bp", "-100bp"), ("EUR+1%", "EUR-1%")])
def test_a_shift_up_is_never_taken_for_one_down(wanted, other):
    with pytest.raises(InputError, match="has no sheet"):
        named("curves.xlsx", ["Base", other], wanted)
    assert not matching(other, [wanted])


def test_a_hyphen_or_another_minus_sign_makes_no_difference():
    assert matching("cp 2024", ["CP-2024"]) == ["CP-2024"]
    assert matching("-100 bp", ["100bp", "+100bp", "\u2212100bp"]) == ["\u2212100bp"]
