"""The formatting of a sheet in an .xlsx or .xlsm workbook (ECMA-376 part 1, 18.2, 18.3 and 18.8).

Openpyxl is of no use here: its quick mode trusts the sheet's stated extent, and knows neither hidden nor merged cells.
"""

import io
import re
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from bayesgeo.reading.workbooks.formatting import (
    REGIONAL_DATES,
    UNCALCULATED,
    Address,
    Area,
    Formatting,
    format_code,
    notable,
)
from bayesgeo.reading.workbooks.number_formats import number_format
from bayesgeo.reading.workbooks.package import Package

_LAST_LINE = 1_048_576
_LAST_COLUMN = 16_384
_NOTABLE_MARKUP = (
    rb'"e"',
    rb"'e'",
    rb"<f\b",
    rb":f\b",
    rb"hidden",
    rb"mergeCell",
    rb"ht=.0.[ />]",
    rb"width=.0",
    b"numFmt",
)
"""A sheet with none of these, in a workbook of plain formats, need not be parsed. One at a time, they are quick."""


class _Styles(NamedTuple):
    """The number formats that are not plain, by the index of a cell's style and by that of a rule's."""

    of_cells: dict[int, str]
    of_rules: dict[int, str]


def formatting(package: Package, sheet_name: str) -> Formatting:
    workbook = ElementTree.fromstring(package.read(package.workbook))
    sheet = next(each for each in workbook.iterfind("{*}sheets/{*}sheet") if each.get("name") == sheet_name)
    link_id = next(value for name, value in sheet.items() if name.endswith("}id"))
    content = package.read_linked(link_id)
    styles = _styles(package.read(package.styles))

    found = Formatting(counts_from_1904=_is_set(workbook.find("{*}workbookPr"), "date1904"))
    if styles.of_cells or styles.of_rules or any(re.search(markup, content) for markup in _NOTABLE_MARKUP):
        _SheetReader(found, styles, _awaits_calculation(workbook.find("{*}calcPr"))).read(content)
    return found


def _is_set(element: Element | None, attribute: str) -> bool:
    return element is not None and element.get(attribute) in ("1", "true")


def _awaits_calculation(settings: Element | None) -> bool:
    """Whether the workbook says that its formulas have yet to be calculated."""
    if settings is None:
        return False
    return _is_set(settings, "fullCalcOnLoad") or settings.get("calcCompleted") in ("0", "false")


def _styles(content: bytes) -> _Styles:
    if not content:
        return _Styles({}, {})
    root = ElementTree.fromstring(content)
    custom = {int(each.attrib["numFmtId"]): each.get("formatCode", "") for each in root.iterfind("{*}numFmts/*")}
    of_cells = {}
    for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
        number = int(style.get("numFmtId", 0))
        code = format_code(number, custom)
        # Calamine has read the other dates already.
        if number in REGIONAL_DATES or not number_format(code).is_date:
            of_cells[index] = code
    of_rules = {
        index: each.get("formatCode", "")
        for index, style in enumerate(root.iterfind("{*}dxfs/{*}dxf"))
        for each in style.iterfind("{*}numFmt")
    }
    return _Styles(notable(of_cells), notable(of_rules))


def _area(reference: str) -> Area:
    """The area with a reference such as B2:C9, or B:C for whole columns."""
    first_column, first_line, last_column, last_line = range_boundaries(reference)
    lines = range(first_line or 1, (last_line or _LAST_LINE) + 1)
    return Area(lines, range((first_column or 1) - 1, last_column or _LAST_COLUMN))


class _SheetReader:
    """One pass over a sheet's XML, which fills in a `Formatting`."""

    def __init__(self, found: Formatting, styles: _Styles, awaits_calculation: bool) -> None:
        self.found = found
        self.styles = styles
        self.awaits_calculation = awaits_calculation
        self.line = 0
        self.placeholders: dict[Address, str] = {}
        """Formulas whose result is zero or empty text, as programs that cannot calculate write it."""

    def read(self, content: bytes) -> None:
        for _, element in ElementTree.iterparse(io.BytesIO(content)):
            namespace, _, tag = element.tag.rpartition("}")
            if tag == "row" and "drawing" not in namespace.lower():
                self._read_row(element, namespace + "}" if namespace else "")
                element.clear()
            elif tag == "col" and "min" in element.attrib:
                if _is_set(element, "hidden") or float(element.get("width", 1)) == 0:
                    self.found.hidden_columns.append(range(int(element.attrib["min"]) - 1, int(element.attrib["max"])))
            elif tag == "mergeCell":
                self.found.merged.append(_area(element.attrib["ref"]))
            elif tag == "conditionalFormatting":
                self._read_rules(element)
            elif tag == "sheetCalcPr":
                self.awaits_calculation |= _is_set(element, "fullCalcOnLoad")
        if self.awaits_calculation:
            self.found.faults |= self.placeholders

    def _read_row(self, row: Element, namespace: str) -> None:
        # A row or a cell that does not state its place follows the one before.
        self.line = int(row.get("r", self.line + 1))
        column = -1
        for cell in row.iterfind(namespace + "c"):
            reference = cell.get("r")
            if reference:
                self.line, column_number = coordinate_to_tuple(reference)
                column = column_number - 1
            else:
                column += 1
            self._read_cell(cell, (self.line, column), namespace)
        if _is_set(row, "hidden") or float(row.get("ht", 1)) == 0:
            self.found.hidden_lines.append(range(self.line, self.line + 1))

    def _read_cell(self, cell: Element, address: Address, namespace: str) -> None:
        code = self.styles.of_cells.get(int(cell.get("s") or 0))
        if code:
            self.found.formats[address] = code
        kind = cell.get("t", "n")
        result = cell.findtext(namespace + "v")
        formula = cell.find(namespace + "f")
        if kind == "e" and result:
            self.found.faults[address] = result
        elif formula is not None and kind != "inlineStr":
            # An array formula is written in its first cell only.
            is_array = formula.get("t") == "array" and "ref" in formula.attrib
            addresses = _area(formula.attrib["ref"]).addresses() if is_array else [address]
            texts = dict.fromkeys(addresses, f"={formula.text}" if formula.text else UNCALCULATED)
            if result is None or (result == "" and kind != "str"):
                self.found.faults |= texts
            elif kind != "s" and re.fullmatch(r"0*\.?0*", result):
                self.placeholders |= texts

    def _read_rules(self, rules: Element) -> None:
        for rule in rules.iterfind("{*}cfRule"):
            code = self.styles.of_rules.get(int(rule.get("dxfId", -1)))
            # A rule that refers to another sheet is kept in an extension, with its own style and references.
            own_format = rule.find("{*}dxf/{*}numFmt")
            if own_format is not None:
                code = own_format.get("formatCode")
            if code and not number_format(code).is_plain:
                references = rules.get("sqref") or rules.findtext("{*}sqref", "")
                self.found.conditional_formats += [(_area(each), code) for each in references.split()]
