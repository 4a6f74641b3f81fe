"""Reading a table's cells as their number formats show them."""

import re
from collections import defaultdict
from decimal import Decimal
from typing import Any

from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from bayesgeo.data.columns import MISSING_CODES
from bayesgeo.errors import listing, rows, warn
from bayesgeo.reading.header import Table
from bayesgeo.reading.names import Wanted
from bayesgeo.reading.spelling import readings
from bayesgeo.reading.workbooks.formatting import Formatting
from bayesgeo.reading.workbooks.number_formats import Meaning, number_format, spelt

_PER_CENT = re.compile(r"%|(?<![a-z])(pct|per ?cent(age)?)(?![a-z])", re.IGNORECASE)
_FRACTION = re.compile(r".*(fraction|proportion|ratio).*|1|-|(?P<unit>.+)/(?P=unit)", re.IGNORECASE)
_LAST_DAY = 2_900_000
"""A later day would be near or past the year 9999."""


def read_as_shown(table: Table, formatting: Formatting, wanted: Wanted) -> None:
    """Put limits, percentages and dates into the table, and warn of what else a wanted column shows differently."""
    codes_by_column: dict[int, dict[int, str]] = defaultdict(dict)
    for (line, position), code in formatting.formats.items():
        codes_by_column[position][line] = code

    for index, (name, position) in enumerate(zip(table.frame, table.positions, strict=True)):
        is_wanted = name in wanted.columns
        if is_wanted:
            _warn_of_rules(name, position, table, formatting)
        if position not in codes_by_column:
            continue
        column = _FormattedColumn(name, table.frame.iloc[:, index].to_dict())
        column.apply(codes_by_column[position], formatting.counts_from_1904)
        unit = wanted.units.get(name) or table.units.get(name)
        if _PER_CENT.search(unit or name):
            column.scale_percentages()
        if is_wanted:
            column.warn_of_percentages(unit)
            column.warn_of_differences()
        table.frame.iloc[:, index] = list(column.cells.values())


class _FormattedColumn:
    """A column's cells by line, and the lines on which their formats mean something."""

    def __init__(self, name: str, cells: dict[int, Any]) -> None:
        self.name = name
        self.cells = cells
        self.percentages: list[int] = []
        self.are_percentages_scaled = False
        self.different: dict[int, str] = {}
        """The format code of each cell that shows something which cannot be read."""
        self.shown_units: dict[str, int] = {}
        """Each text that a format puts after the digits, and the first line on which it does."""

    def apply(self, codes: dict[int, str], counts_from_1904: bool) -> None:
        for line, code in codes.items():
            cell = self.cells.get(line)
            if isinstance(cell, str) and readings(cell):
                self.cells[line] = number_format(code).show_text(cell)
            elif isinstance(cell, int | float):
                self._apply_to_number(line, cell, code, counts_from_1904)

    def _apply_to_number(self, line: int, number: float, code: str, counts_from_1904: bool) -> None:
        shown = number_format(code).show(number)
        # A code for a missing value stays one, whatever format its column has.
        if number in MISSING_CODES and (shown.meaning != Meaning.TEXT or readings(shown.text)):
            return
        if shown.text:
            self.cells[line] = shown.text
        if shown.unit:
            self.shown_units.setdefault(shown.unit, line)
        if shown.meaning == Meaning.PERCENTAGE:
            self.percentages.append(line)
        elif shown.meaning == Meaning.DIFFERENT:
            self.different[line] = code
        elif shown.meaning == Meaning.DATE and 0 <= number < _LAST_DAY:
            self.cells[line] = from_excel(number, MAC_EPOCH if counts_from_1904 else WINDOWS_EPOCH)

    def scale_percentages(self) -> None:
        """Read the cell that shows 12.5% as 12.5."""
        for line in self.percentages:
            cell = self.cells[line]
            if isinstance(cell, str):
                side, number = readings(cell)["."]
                self.cells[line] = side + spelt(_hundredfold(number))
            else:
                self.cells[line] = _hundredfold(cell)
        self.are_percentages_scaled = True

    def warn_of_percentages(self, unit: str | None) -> None:
        if not self.percentages:
            return
        reading = "12.5" if self.are_percentages_scaled else "0.125"
        numbers = {line for line, cell in self.cells.items() if _is_nonzero_number(cell)}
        others = sorted(numbers - set(self.percentages))
        if others:
            warn(
                f"{self.name} is formatted as a percentage, but not in every cell ({rows(others)}). A cell that shows "
                f"12.5% is read as {reading}, and the others as they stand. Format them all alike."
            )
        elif not self.are_percentages_scaled and not _FRACTION.fullmatch(unit or self.name):
            warn(
                f"{self.name} is formatted as a percentage, and a cell that shows 12.5% is read as the 0.125 that it "
                f'stores. Confirm that with units={{{self.name!r}: "fraction"}}, or give the unit "%" to read 12.5.'
            )

    def warn_of_differences(self) -> None:
        if self.different:
            line, code = next(iter(self.different.items()))
            warn(
                f"{self.name} has the number format {code}, so it does not show what it stores "
                f"({rows(self.different)}). What it stores is read, such as {self.cells[line]}. If that is wrong, "
                "write the values out. If it is right, clear the format."
            )
        if len(self.shown_units) > 1:
            places = (f"{unit!r} in row {line}" for unit, line in self.shown_units.items())
            warn(
                f"The number formats of {self.name} show different units or remarks ({listing(places)}), which are "
                "ignored. Convert the values to one unit."
            )


def _hundredfold(number: float) -> float:
    """A hundred times a number, in decimal, so that 0.07 gives 7 and not 7.000000000000001."""
    return float(Decimal(repr(number)).scaleb(2))


def _is_nonzero_number(cell: Any) -> bool:
    """Whether a cell holds a number or a limit that would change if it were scaled."""
    if isinstance(cell, str):
        return bool(readings(cell))
    return isinstance(cell, int | float) and cell != 0 and cell not in MISSING_CODES


def _warn_of_rules(name: str, position: int, table: Table, formatting: Formatting) -> None:
    """Conditional rules are formulas, which only a spreadsheet can work out."""
    lines = table.frame.index
    for area, code in formatting.conditional_formats:
        if position in area.columns and area.lines.start <= lines[-1] and area.lines.stop > lines[0]:
            warn(
                f"A conditional rule gives some cells of {name} the number format {code}, which is ignored. If it "
                'marks detection limits, write those values as "<0.4". If not, remove the rule.'
            )
            return
