"""Names that a spreadsheet has turned into dates or numbers, as it does with MARCH1 and SEPT2."""

import re
from collections.abc import Sequence

from signwise.io.text.numbers import is_numeric

AUTOCORRECTED = (
    "These look like dates or numbers that a spreadsheet made of names such as MARCH1 and SEPT2, "
    "so they will match no other file. Restore the names, with their column formatted as text."
)
# The months that genes are named like, in English and as other locales write them.
_MONTH = (
    r"(jan|feb|f[eé]vr?|mar|mars|march|m[äa]r|m[äa]rz|mrz|apr|sept?|set|oct|okt|nov|de[cz]|dic)"
)
_DATE = re.compile(
    r"\d{4}-\d\d-\d\d([ T]00:00:00(\.0*)?)?|\d{1,2}([/.])\d{1,2}\3(19|20)\d\d|\d{1,2}/\d{1,2}/\d\d"
    # Oct-4 and the worm's set-14 are names, and Oct-04 is not.
    rf"|\d{{1,2}}[-./ ] ?{_MONTH}\.?(-\d{{2,4}})?"
    rf"|{_MONTH}[- ]0\d|(?-i:Sep|Mar)-1\d"
    r"|\d\.\d+E\+\d\d",  # From RIKEN's 2310009E13.
    re.IGNORECASE,
)
# A date's serial number from 2001 to 2036. Some files fall back on Entrez ids, of any length.
_SERIAL = re.compile(r"(3[7-9]|4\d)\d{3}")


def autocorrected_names(names: Sequence[str]) -> list[str]:
    """The names that look like dates, if at least half of all the names are ordinary words."""
    found = [name for name in names if _DATE.fullmatch(name)]
    numbers = [name for name in names if name.isdecimal()]
    if all(map(_SERIAL.fullmatch, numbers)):
        found += numbers
    if not found:
        return found
    # Among dates or among numbers, as doses are, such a label is meant as it stands.
    words = len(names) - len({*found, *filter(is_numeric, names)})
    return found if words >= len(names) / 2 else []
