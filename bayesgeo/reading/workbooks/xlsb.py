"""The formatting of a sheet in an .xlsb workbook ([MS-XLSB]), which no maintained library gives."""

from collections.abc import Iterator
from enum import IntEnum
from struct import iter_unpack, unpack_from

from xlrd.biffh import error_text_from_code

from bayesgeo.errors import InputError
from bayesgeo.reading.workbooks.formatting import UNCALCULATED, Area, Formatting, format_code, notable
from bayesgeo.reading.workbooks.package import Package


class _Record(IntEnum):
    """The types of record that matter here, named after those of the specification."""

    ROW_HDR = 0
    CELL_ERROR = 3
    FMLA_STRING = 8
    FMLA_NUM = 9
    FMLA_ERROR = 11
    FMT = 44
    XF = 47
    COL_INFO = 60
    WB_PROP = 153
    BUNDLE_SH = 156
    CALC_PROP = 157
    MERGE_CELL = 176
    BEGIN_CONDITIONAL_FORMATTING = 461
    BEGIN_CF_RULE = 463
    DXF = 507
    BEGIN_CELL_XFS = 617
    END_CELL_XFS = 618


_CELLS_WITH_VALUES = range(2, 12)
_CELLS_WITHOUT_COLUMNS = range(13, 19)
"""Short records, which are not in the specification, and which calamine passes over."""

_ROW_IS_HIDDEN = 0x1000
_FORMAT_CODE_PROPERTY = 38


def formatting(package: Package, sheet_name: str) -> Formatting:
    found = Formatting()
    links = {}
    awaits_calculation = False
    for kind, data in _records(package.read(package.workbook)):
        if kind == _Record.WB_PROP:
            found.counts_from_1904 = bool(data[0] & 1)
        elif kind == _Record.CALC_PROP:
            awaits_calculation = bool(data[24] & 1)
        elif kind == _Record.BUNDLE_SH:
            link_id = _text(data, 8)
            links[_text(data, 12 + 2 * len(link_id))] = link_id

    styles = package.read(package.styles)
    sheet = package.read_linked(links[sheet_name])
    _read_sheet(found, sheet, _cell_formats(styles), _rule_formats(styles), awaits_calculation)
    return found


def _read_sheet(
    found: Formatting, sheet: bytes, of_cells: dict[int, str], of_rules: dict[int, str], awaits_calculation: bool
) -> None:
    line = 0
    ruled_areas: list[Area] = []
    for kind, data in _records(sheet):
        if kind in _CELLS_WITH_VALUES:
            column, style_and_flags = unpack_from("<II", data)
            code = of_cells.get(style_and_flags & 0xFFFFFF)
            if code:
                found.formats[line, column] = code
            if kind in (_Record.CELL_ERROR, _Record.FMLA_ERROR):
                found.faults[line, column] = error_text_from_code.get(data[8], "#VALUE!")
            elif awaits_calculation and _is_placeholder(kind, data):
                found.faults[line, column] = UNCALCULATED
        elif kind in _CELLS_WITHOUT_COLUMNS:
            raise InputError("This .xlsb workbook has cells of an undocumented kind. Save it as .xlsx.")
        elif kind == _Record.ROW_HDR:
            row, _, _, flags = unpack_from("<IIHH", data)
            line = row + 1
            if flags & _ROW_IS_HIDDEN:
                found.hidden_lines.append(range(line, line + 1))
        elif kind == _Record.COL_INFO:
            first, last, width, _, flags = unpack_from("<IIIIH", data)
            if flags & 1 or width == 0:
                found.hidden_columns.append(range(first, last + 1))
        elif kind == _Record.MERGE_CELL:
            found.merged.append(Area.between(*unpack_from("<4I", data)))
        elif kind == _Record.BEGIN_CONDITIONAL_FORMATTING:
            ruled_areas = [Area.between(*bounds) for bounds in iter_unpack("<4I", data[12:])]
        elif kind == _Record.BEGIN_CF_RULE:
            (style,) = unpack_from("<I", data, 8)
            if style in of_rules:
                found.conditional_formats += [(area, of_rules[style]) for area in ruled_areas]


def _is_placeholder(kind: int, data: bytes) -> bool:
    """Whether a cell is a formula whose result is zero or empty text."""
    if kind == _Record.FMLA_NUM:
        return unpack_from("<d", data, 8)[0] == 0
    return kind == _Record.FMLA_STRING and _text(data, 8) == ""


def _cell_formats(styles: bytes) -> dict[int, str]:
    """The number formats that are not plain, by the index of a cell's style."""
    custom = {}
    numbers = []
    among_cell_styles = False
    for kind, data in _records(styles):
        if kind == _Record.FMT:
            custom[unpack_from("<H", data)[0]] = _text(data, 2)
        elif kind in (_Record.BEGIN_CELL_XFS, _Record.END_CELL_XFS):
            among_cell_styles = kind == _Record.BEGIN_CELL_XFS
        elif kind == _Record.XF and among_cell_styles:
            numbers.append(unpack_from("<H", data, 2)[0])
    return notable({index: format_code(number, custom) for index, number in enumerate(numbers)})


def _rule_formats(styles: bytes) -> dict[int, str]:
    """The number formats that are not plain, by the index of the style that a conditional rule applies."""
    codes = {}
    for index, data in enumerate(data for kind, data in _records(styles) if kind == _Record.DXF):
        (properties,) = unpack_from("<H", data, 6)
        start = 8
        for _ in range(properties):
            kind, size = unpack_from("<HH", data, start)
            if kind == _FORMAT_CODE_PROPERTY:
                codes[index] = data[start + 6 : start + size].decode("utf-16-le", "replace")
            start += size
    return notable(codes)


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the data of each record in a part."""
    position = 0
    while position < len(content):
        kind, position = _seven_bit_number(content, position)
        size, position = _seven_bit_number(content, position)
        yield kind, content[position : position + size]
        position += size


def _seven_bit_number(content: bytes, position: int) -> tuple[int, int]:
    """A number written seven bits to a byte, where the eighth says that more follow, and the position after it."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte = content[position]
        position += 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number, position


def _text(data: bytes, start: int) -> str:
    """A text that is written as its length and then in UTF-16."""
    (length,) = unpack_from("<I", data, start)
    return data[start + 4 : start + 4 + 2 * length].decode("utf-16-le", "replace")
