"""How numbers, detection limits and missing values are written in a cell."""

import re
import unicodedata
from typing import NamedTuple

NO_NUMBER = re.compile(r"n/?a|n\.a\.?|nan|null|none|missing|#n/?a|<na>|[.?\u2013\u2014]|-*", re.IGNORECASE)
"""What people write where nothing was measured."""

UNDETECTED = re.compile(r"n\.? ?d\.?|b\.?d\.?l?\.?|<\s*(lod|loq|dl|mdl|rl)?|not detected|trace", re.IGNORECASE)
"""What people write for a value below a detection limit that they do not state."""

NO_RESULT = re.compile(r"=.*[^=].*|#[A-Z/0]+[!?]|Err:\d+")
"""What a spreadsheet leaves in place of a result: a formula that was never calculated, or an error."""

OTHER_MARK = {".": ",", ",": "."}
"""For each decimal mark, the mark that may then part the thousands."""

_SIDES = ("", "<", ">", "<=", ">=", "\u2264", "\u2265")
_SIDE_CHARACTERS = "<>=\u2264\u2265 "


class Reading(NamedTuple):
    """One meaning of a cell: a number, and the < or > before it, which is empty for an exact value."""

    side: str
    number: float


def _number_pattern(decimal: str) -> re.Pattern[str]:
    group = OTHER_MARK[decimal]
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?")


_NUMBER_PATTERNS = {decimal: _number_pattern(decimal) for decimal in OTHER_MARK}


def plain_characters(cell: str) -> str:
    """The cell with ordinary digits, signs and spaces. A raised digit is left, since it is a footnote or a power."""
    if cell.isascii():
        return cell
    return "".join(
        character if unicodedata.category(character) == "No" else unicodedata.normalize("NFKC", character)
        for character in cell.replace("\u2212", "-")
    )


def readings(cell: str) -> dict[str, Reading]:
    """What a cell means under each decimal mark that fits it. Text that is no number has no readings."""
    cell = plain_characters(cell)
    digits = cell.lstrip(_SIDE_CHARACTERS)
    side = cell.removesuffix(digits).replace(" ", "")
    if side not in _SIDES:
        return {}
    found = {}
    for mark, pattern in _NUMBER_PATTERNS.items():
        if pattern.fullmatch(digits):
            # Fortran writes the exponent with a D.
            ungrouped = re.sub(rf"[^-+\deE{mark}]", "", digits.lower().replace("d", "e"))
            found[mark] = Reading(side, float(ungrouped.replace(",", ".")))
    return found
