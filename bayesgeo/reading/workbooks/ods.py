"""The formatting of a sheet in an OpenDocument workbook (OpenDocument 1.3 part 3, 9.1 and 16.29).

Its data styles are put into Excel's format codes, so that one set of rules serves for both.
"""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from bayesgeo.reading.workbooks.formatting import Address, Area, Formatting, notable
from bayesgeo.reading.workbooks.number_formats import number_format

_OFFICE, _TABLE, _STYLE, _NUMBER, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "style", "datastyle", "text")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"

_DATA_STYLES = [_NUMBER + name for name in ("number-style", "percentage-style", "currency-style", "text-style")]
_CELLS = (_TABLE + "table-cell", _TABLE + "covered-table-cell")
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_CONDITION = re.compile(r"\s*value\(\)\s*(.*)")
_MOST_COLUMNS = 16_384


def formatting(archive: ZipFile, sheet_name: str) -> Formatting:
    styles = _Styles()
    if "styles.xml" in archive.namelist():
        styles.add(ElementTree.fromstring(archive.read("styles.xml")))
    reader = _SheetReader(styles)
    is_in_sheet = False
    with archive.open("content.xml") as content:
        for event, element in ElementTree.iterparse(content, ["start", "end"]):
            if event == "start":
                if element.tag == _TABLE + "table":
                    is_in_sheet = element.get(_TABLE + "name") == sheet_name
            elif element.tag == _OFFICE + "automatic-styles":
                styles.add(element)
            elif is_in_sheet:
                reader.read(element)
            if event == "end" and element.tag == _TABLE + "table-row":
                element.clear()
    return reader.found


class _Styles:
    """A workbook's styles of cells and of data, by name."""

    def __init__(self) -> None:
        self._of_cells: dict[str, Element] = {}
        self._of_data: dict[str, Element] = {}
        self._codes: dict[str, str | None] = {}

    def add(self, root: Element) -> None:
        for element in root.iter():
            if element.tag in _DATA_STYLES:
                self._of_data[element.attrib[_STYLE + "name"]] = element
            elif element.tag == _STYLE + "style" and element.get(_STYLE + "family") == "table-cell":
                self._of_cells[element.attrib[_STYLE + "name"]] = element

    def code(self, cell_style: str) -> str | None:
        """The format code of a style of cells, or None if it has no data style that is for numbers."""
        if cell_style not in self._codes:
            # This comes first, so that a style which descends from itself ends the search.
            self._codes[cell_style] = None
            style = self._of_cells.get(cell_style)
            if style is not None:
                self._codes[cell_style] = self._own_or_inherited_code(style)
        return self._codes[cell_style]

    def _own_or_inherited_code(self, style: Element) -> str | None:
        name = style.get(_STYLE + "data-style-name")
        if name is None:
            return self.code(style.get(_STYLE + "parent-style-name", ""))
        if name not in self._of_data:
            return None
        sections = []
        for mapping in self._of_data[name].iterfind(_STYLE + "map"):
            condition = _CONDITION.fullmatch(mapping.get(_STYLE + "condition", ""))
            applied = self._of_data.get(mapping.get(_STYLE + "apply-style-name", ""))
            if condition and applied is not None:
                sections.append(f"[{condition[1].replace('!=', '<>')}]{_section(applied)}")
        return ";".join([*sections, _section(self._of_data[name])])

    def conditional_codes(self, cell_style: str) -> list[str]:
        """The format codes that the conditional rules of a style of cells can apply, if they are not plain."""
        style = self._of_cells.get(cell_style)
        rules = [] if style is None else style.findall(_STYLE + "map")
        names = [rule.get(_STYLE + "apply-style-name", "") for rule in rules]
        return list(notable({name: self.code(name) or "General" for name in names}).values())


def _section(data_style: Element) -> str:
    """A data style, without its conditions, as a section of a format code."""
    section = ""
    for part in data_style:
        if part.tag in (_NUMBER + "text", _NUMBER + "currency-symbol"):
            is_percentage = data_style.tag == _NUMBER + "percentage-style"
            section += "".join("%" if each == "%" and is_percentage else f"\\{each}" for each in part.text or "")
        elif part.tag == _NUMBER + "number":
            section += _digits(part)
        elif part.tag in (_NUMBER + "scientific-number", _NUMBER + "fraction"):
            section += "General"
        elif part.tag == _NUMBER + "text-content":
            section += "@"
        elif part.tag.endswith("}fill-character"):
            section += "* "
    return section


def _digits(number: Element) -> str:
    """The placeholders of a number, with any text among them and the commas that scale it."""
    whole = "0" if number.get(_NUMBER + "min-integer-digits") != "0" else "#"
    places = int(number.get(_NUMBER + "decimal-places", 0))
    digits = f"{whole}.{'0' * places}" if places else whole
    for embedded in number.iterfind(_NUMBER + "embedded-text"):
        digits = f'#"{embedded.text or ""}"{digits}'
    factor = float(number.get(_NUMBER + "display-factor", 1))
    if factor != 1:
        digits += "," * max(1, round(math.log(factor, 1000)))
    return digits


class _SheetReader:
    """One pass over a sheet's columns and rows, which fills in a `Formatting`."""

    def __init__(self, styles: _Styles) -> None:
        self.styles = styles
        self.found = Formatting()
        self.column_styles: list[str] = []
        self.next_line = 1

    def read(self, element: Element) -> None:
        if element.tag == _TABLE + "table-column":
            self._read_column(element)
        elif element.tag == _TABLE + "table-row":
            self._read_row(element)

    def _read_column(self, column: Element) -> None:
        repeats = min(int(column.get(_TABLE + "number-columns-repeated", 1)), _MOST_COLUMNS)
        first = len(self.column_styles)
        self.column_styles += [column.get(_TABLE + "default-cell-style-name", "Default")] * repeats
        if _is_hidden(column):
            self.found.hidden_columns.append(range(first, first + repeats))

    def _read_row(self, row: Element) -> None:
        lines = range(self.next_line, self.next_line + int(row.get(_TABLE + "number-rows-repeated", 1)))
        self.next_line = lines.stop
        if _is_hidden(row):
            self.found.hidden_lines.append(lines)
        row_style = row.get(_TABLE + "default-cell-style-name")
        first = 0
        for cell in row:
            if cell.tag not in _CELLS:
                continue
            columns = range(first, first + int(cell.get(_TABLE + "number-columns-repeated", 1)))
            first = columns.stop
            self._read_span(cell, (lines[0], columns[0]))
            # Empty cells are repeated to the edge of the sheet.
            if _OFFICE + "value-type" in cell.attrib or _TABLE + "formula" in cell.attrib:
                for address in Area(lines, columns).addresses():
                    style = cell.get(_TABLE + "style-name") or row_style or self._column_style(address[1])
                    self._read_cell(cell, address, style)

    def _column_style(self, column: int) -> str:
        return self.column_styles[column] if column < len(self.column_styles) else "Default"

    def _read_span(self, cell: Element, address: Address) -> None:
        line, column = address
        height = int(cell.get(_TABLE + "number-rows-spanned", 1))
        width = int(cell.get(_TABLE + "number-columns-spanned", 1))
        if height * width > 1:
            self.found.merged.append(Area(range(line, line + height), range(column, column + width)))

    def _read_cell(self, cell: Element, address: Address, style: str) -> None:
        paragraph = cell.find(_TEXT + "p")
        shown = None if paragraph is None else "".join(paragraph.itertext()).strip()
        fault = _fault(cell, shown)
        if fault:
            self.found.faults[address] = fault
            return
        code = self.styles.code(style) or _evident_code(cell, shown or "")
        if not number_format(code).is_plain:
            self.found.formats[address] = code
        for code in self.styles.conditional_codes(style):
            line, column = address
            self.found.conditional_formats.append((Area(range(line, line + 1), range(column, column + 1)), code))


def _is_hidden(row_or_column: Element) -> bool:
    return row_or_column.get(_TABLE + "visibility") in ("collapse", "filter")


def _fault(cell: Element, shown: str | None) -> str | None:
    """The error or the uncalculated formula in a cell, if it has one. Either may be stored as the number 0."""
    formula = cell.get(_TABLE + "formula")
    if cell.get(_CALC + "value-type") == "error" or (formula and _ERROR.fullmatch(shown or "")):
        return shown or "#VALUE!"
    if formula is None:
        return None
    # A calculated cell has a paragraph, and a type too unless its result is empty text.
    if shown == "" or (shown and _OFFICE + "value-type" in cell.attrib):
        return None
    stored = [cell.get(_OFFICE + name) for name in ("value", "string-value", "date-value", "boolean-value")]
    if all(value is None or re.fullmatch(r"0*\.?0*", value) for value in stored):
        return "=" + formula.partition("=")[2]
    return None


def _evident_code(cell: Element, shown: str) -> str:
    """The format of a cell with no data style, as far as its type and the text that it shows give it away."""
    kind = cell.get(_OFFICE + "value-type")
    if kind not in ("float", "percentage"):
        return "General"
    side = shown[:1] if shown.startswith(("<", ">", "\u2264", "\u2265")) else ""
    return side + ("0%" if kind == "percentage" else "General")
