"""What a sheet holds besides its stored values, in the same terms for every kind of workbook."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from openpyxl.styles.numbers import BUILTIN_FORMATS

from bayesgeo.reading.workbooks.number_formats import number_format

type Address = tuple[int, int]
"""A cell's line, from 1, and its column, from 0."""

UNCALCULATED = "=(formula)"
"""What stands in a cell whose formula has no result, if the formula's own text is not at hand."""

REGIONAL_DATES = frozenset([*range(27, 37), *range(50, 59), *range(71, 82)])
"""The numbers of the built-in date formats of East Asia and Thailand, which calamine takes for plain numbers."""

_THAI_PERCENTAGES = {67: "0%", 68: "0.00%"}
_BUILT_IN = BUILTIN_FORMATS | _THAI_PERCENTAGES | dict.fromkeys(REGIONAL_DATES, "yyyy-mm-dd")


class Area(NamedTuple):
    """A rectangle of cells."""

    lines: range
    columns: range

    @classmethod
    def between(cls, first_row: int, last_row: int, first_column: int, last_column: int) -> "Area":
        """The area as the binary formats give it: counted from 0, and with both ends."""
        return cls(range(first_row + 1, last_row + 2), range(first_column, last_column + 1))

    def addresses(self) -> Iterator[Address]:
        return product(self.lines, self.columns)


@dataclass
class Formatting:
    """All that makes a sheet show something other than its stored values.

    Attributes
    ----------
    formats
        The code of each cell's number format, unless it is plain.
    conditional_formats
        The areas to which a rule may give a number format that is not plain, and its code.
    faults
        What stands in each cell that has no value: an error such as #DIV/0!, or a formula that was never calculated.
    hidden_lines, hidden_columns
        Those that are hidden, filtered out or of no size.
    merged
        The areas that show as one cell.
    counts_from_1904
        Whether day 0 is in 1904, as in old workbooks from a Mac, rather than in 1899.
    """

    formats: dict[Address, str] = field(default_factory=dict)
    conditional_formats: list[tuple[Area, str]] = field(default_factory=list)
    faults: dict[Address, str] = field(default_factory=dict)
    hidden_lines: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[Area] = field(default_factory=list)
    counts_from_1904: bool = False


def format_code(number: int, custom: Mapping[int, str]) -> str:
    """The code of an Excel format, from its number and the formats that the workbook defines."""
    return custom.get(number) or _BUILT_IN.get(number, "General")


def notable[Style](codes: Mapping[Style, str]) -> dict[Style, str]:
    """The styles whose number format is not plain."""
    return {style: code for style, code in codes.items() if not number_format(code).is_plain}
