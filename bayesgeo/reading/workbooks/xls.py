"""The formatting of a sheet in an .xls workbook ([MS-XLS]).

Xlrd opens the file and reads its styles. The sheet's records are read here, since xlrd does not tell formulas from
constants, and stops at a conditional rule that has a number format.
"""

import io
from collections.abc import Iterator
from enum import IntEnum
from struct import iter_unpack, unpack_from

import xlrd
from xlrd.biffh import error_text_from_code, unpack_unicode
from xlrd.compdoc import CompDoc

from bayesgeo.reading.workbooks.formatting import UNCALCULATED, Address, Area, Formatting, format_code, notable
from bayesgeo.reading.workbooks.number_formats import number_format


class _Record(IntEnum):
    """The types of record that matter here, named after those of the specification."""

    FORMULA = 0x0006
    EOF = 0x000A
    UNCALCED = 0x005E
    COL_INFO = 0x007D
    BOUND_SHEET = 0x0085
    MUL_RK = 0x00BD
    MERGE_CELLS = 0x00E5
    LABEL_SST = 0x00FD
    COND_FMT = 0x01B0
    CF = 0x01B1
    RECALC_ID = 0x01C1
    NUMBER = 0x0203
    LABEL = 0x0204
    BOOL_ERR = 0x0205
    ROW = 0x0208
    RK = 0x027E
    BOF = 0x0809


type _Records = list[tuple[int, bytes]]

_SINGLE_CELLS = (_Record.NUMBER, _Record.RK, _Record.FORMULA, _Record.LABEL, _Record.LABEL_SST)
_ROW_IS_HIDDEN = 0x0020
_CALCULATE_ON_LOAD = 0x0003
_RULE_HAS_NUMBER_FORMAT = 1 << 25

# A formula's result is a double, unless it ends with two full bytes. Its first byte then gives its kind.
_NOT_A_NUMBER = b"\xff\xff"
_ERROR = 2
_EMPTY_TEXT = 3


def formatting(content: bytes, sheet_name: str) -> Formatting:
    log = io.StringIO()
    with xlrd.open_workbook(
        file_contents=content, formatting_info=True, on_demand=True, ignore_workbook_corruption=True, logfile=log
    ) as book:
        custom = {number: each.format_str for number, each in book.format_map.items()}
        codes = notable({index: format_code(style.format_key, custom) for index, style in enumerate(book.xf_list)})
        found = Formatting(counts_from_1904=bool(book.datemode))
        worksheet_number = book.sheet_names().index(sheet_name)

    container = CompDoc(content, logfile=log, ignore_workbook_corruption=True)
    stream = container.get_named_stream("Workbook") or container.get_named_stream("Book")
    of_workbook = list(_records(stream, 0))
    worksheets = [data for kind, data in of_workbook if kind == _Record.BOUND_SHEET and data[5] == 0]
    (start,) = unpack_from("<I", worksheets[worksheet_number])
    of_sheet = list(_records(stream, start))

    found.formats = {address: codes[style] for address, style in _cell_styles(of_sheet) if style in codes}
    found.faults = dict(_errors(of_sheet)) | dict.fromkeys(_uncalculated(of_workbook, of_sheet), UNCALCULATED)
    found.conditional_formats = list(_conditional_formats(of_sheet))
    _read_layout(found, of_sheet)
    return found


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """The type and the data of the records that matter, from a BOF to its EOF. A chart within has its own pair."""
    kinds = set(_Record)
    depth = 0
    while position + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, position)
        position += 4 + size
        if kind == _Record.BOF:
            depth += 1
        elif kind == _Record.EOF:
            depth -= 1
            if depth <= 0:
                return
        elif kind in kinds:
            yield kind, stream[position - size : position]


def _cell_styles(of_sheet: _Records) -> Iterator[tuple[Address, int]]:
    for kind, data in of_sheet:
        if kind in _SINGLE_CELLS:
            row, column, style = unpack_from("<3H", data)
            yield (row + 1, column), style
        elif kind == _Record.MUL_RK:
            row, first_column = unpack_from("<2H", data)
            for column, (style,) in enumerate(iter_unpack("<H4x", data[4:-2]), first_column):
                yield (row + 1, column), style


def _errors(of_sheet: _Records) -> Iterator[tuple[Address, str]]:
    for kind, data in of_sheet:
        if kind == _Record.BOOL_ERR and data[7]:
            error = data[6]
        elif kind == _Record.FORMULA and data[6] == _ERROR and data[12:14] == _NOT_A_NUMBER:
            error = data[8]
        else:
            continue
        row, column = unpack_from("<2H", data)
        yield (row + 1, column), error_text_from_code.get(error, "#VALUE!")


def _read_layout(found: Formatting, of_sheet: _Records) -> None:
    """Note what is hidden and what is merged."""
    for kind, data in of_sheet:
        if kind == _Record.ROW:
            row, flags = unpack_from("<H10xH", data)
            if flags & _ROW_IS_HIDDEN:
                found.hidden_lines.append(range(row + 1, row + 2))
        elif kind == _Record.COL_INFO:
            first, last, width, _, flags = unpack_from("<5H", data)
            if flags & 1 or width == 0:
                found.hidden_columns.append(range(first, last + 1))
        elif kind == _Record.MERGE_CELLS:
            found.merged += [Area.between(*bounds) for bounds in iter_unpack("<4H", data[2:])]


def _uncalculated(of_workbook: _Records, of_sheet: _Records) -> list[Address]:
    """The addresses of the formulas whose result is a placeholder: zero or empty text, from no calculation.

    A program that calculates signs the workbook with a RecalcId. Without one, such a result is doubted if its formula
    asks to be calculated on loading, or if no formula in the sheet has any other result.
    """
    is_signed = any(kind == _Record.RECALC_ID for kind, _ in of_workbook)
    is_unfinished = any(kind == _Record.UNCALCED for kind, _ in of_sheet)
    if is_signed and not is_unfinished:
        return []
    formulas = [data for kind, data in of_sheet if kind == _Record.FORMULA]
    empty = [data for data in formulas if _is_zero_or_empty(data[6:14])]
    doubts_all = is_unfinished or len(empty) == len(formulas)
    addresses = []
    for data in empty:
        row, column, flags = unpack_from("<HH10xH", data)
        if doubts_all or flags & _CALCULATE_ON_LOAD:
            addresses.append((row + 1, column))
    return addresses


def _is_zero_or_empty(result: bytes) -> bool:
    is_empty_text = result[0] == _EMPTY_TEXT and result.endswith(_NOT_A_NUMBER)
    return is_empty_text or not any(result)


def _conditional_formats(of_sheet: _Records) -> Iterator[tuple[Area, str]]:
    area = Area(range(0), range(0))
    for kind, data in of_sheet:
        if kind == _Record.COND_FMT:
            area = Area.between(*unpack_from("<4H", data, 4))
        elif kind == _Record.CF:
            parts, has_own_code = unpack_from("<IH", data, 6)
            if parts & _RULE_HAS_NUMBER_FORMAT:
                code = unpack_unicode(data, 14) if has_own_code & 1 else format_code(data[13], {})
                if not number_format(code).is_plain:
                    yield area, code
