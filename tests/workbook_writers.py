"""One description of a sheet, written as .xlsx, .xls, .xlsb or .ods."""

import re
import zipfile
from dataclasses import dataclass, field
from datetime import date
from struct import pack
from xml.sax.saxutils import escape

import openpyxl
import xlwt
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH

ERRORS = {"#DIV/0!": 0x07, "#REF!": 0x17, "#N/A": 0x2A}
FORMULA = "=1+1"
LIMIT = '"<"0.0'


@dataclass
class Sheet:
    """Rows and columns count from 0, and a merged area is (first row, last row, first column, last column)."""

    rows: list
    formats: dict = field(default_factory=dict)
    hidden_rows: tuple = ()
    hidden_columns: tuple = ()
    merged: tuple = ()
    ruled_cell: tuple | None = None
    from_1904: bool = False

    def cells(self):
        for row, values in enumerate(self.rows):
            for column, value in enumerate(values):
                if value is not None:
                    yield row, column, value

    def code(self, row, column):
        is_date = isinstance(self.rows[row][column], date)
        return "yyyy-mm-dd" if is_date else self.formats.get((row, column), "General")

    def serial(self, day):
        return (day - (date(1904, 1, 1) if self.from_1904 else date(1899, 12, 30))).days


def edit(path, old, new):
    """Replace a pattern in every part of a zipped workbook."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    edited = {name: re.sub(old, new, content) for name, content in parts.items()}
    assert edited != parts
    _zip(path, edited)


def _zip(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def xlsx(path, sheet):
    book = openpyxl.Workbook()
    page = book.active
    if sheet.from_1904:
        book.epoch = MAC_EPOCH
    for row, column, value in sheet.cells():
        page.cell(row + 1, column + 1, value).number_format = sheet.code(row, column)
    for row in sheet.hidden_rows:
        page.row_dimensions[row + 1].hidden = True
    for column in sheet.hidden_columns:
        page.column_dimensions[get_column_letter(column + 1)].hidden = True
    for top, bottom, left, right in sheet.merged:
        page.merge_cells(start_row=top + 1, end_row=bottom + 1, start_column=left + 1, end_column=right + 1)
    if sheet.ruled_cell:
        row, column = sheet.ruled_cell
        rule = Rule("expression", formula=["TRUE"], dxf=DifferentialStyle(numFmt=NumberFormat(200, LIMIT)))
        page.conditional_formatting.add(page.cell(row + 1, column + 1).coordinate, rule)
    book.save(path)


def xls(path, sheet):
    book = xlwt.Workbook()
    book.dates_1904 = sheet.from_1904
    page = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for area in sheet.merged:
        page.merge(*area)
    for row, column, value in sheet.cells():
        style = xlwt.easyxf(num_format_str=sheet.code(row, column))
        if value in ERRORS:
            page.row(row).set_cell_error(column, ERRORS[value])
        elif value == FORMULA:
            page.write(row, column, xlwt.Formula(value[1:]))
        else:
            page.write(row, column, sheet.serial(value) if isinstance(value, date) else value, style)
    for row in sheet.hidden_rows:
        page.row(row).hidden = True
    for column in sheet.hidden_columns:
        page.col(column).hidden = True
    if sheet.ruled_cell:
        _add_xls_rule(page, *sheet.ruled_cell)
    book.save(str(path))


def _add_xls_rule(page, row, column):
    """Xlwt has no conditional formats, so their two records go in before the sheet's last."""
    area = pack("<4H", row, row, column, column)
    areas = pack("<HH", 1, 0) + area + pack("<H", 1) + area
    code = pack("<HHB", 5 + len(LIMIT), len(LIMIT), 0) + LIMIT.encode()
    rule = pack("<BBHHIH", 2, 0, 2, 0, 1 << 25, 1) + code + b"\x1d\x01"
    added = pack("<HH", 0x1B0, len(areas)) + areas + pack("<HH", 0x1B1, len(rule)) + rule
    records = page.get_biff_data()
    page.get_biff_data = lambda: records[:-4] + added + records[-4:]


def _record(kind, data=b""):
    def seven_bit(number):
        return bytes([number]) if number < 128 else bytes([number & 127 | 128, number >> 7])

    return seven_bit(kind) + seven_bit(len(data)) + data


def _wide(text):
    return pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb_cell(sheet, value, place):
    one_plus_one = pack("<HI", 0, 7) + b"\x1e\x01\x00\x1e\x01\x00\x03" + pack("<I", 0)
    if value in ERRORS:
        return _record(11, place + bytes([ERRORS[value]]) + one_plus_one)
    if value == FORMULA:
        return _record(9, place + pack("<d", 0) + one_plus_one)
    if isinstance(value, str):
        return _record(6, place + _wide(value))
    if isinstance(value, date):
        return _record(2, place + pack("<I", sheet.serial(value) << 2 | 2))
    return _record(5, place + pack("<d", value))


def _xlsb_sheet(sheet, codes):
    content = _record(129) + _record(148, pack("<4I", 0, 0, 0, 0))
    if sheet.hidden_columns:
        columns = [_record(60, pack("<4IH", column, column, 2000, 0, 1)) for column in sheet.hidden_columns]
        content += _record(390) + b"".join(columns) + _record(391)
    content += _record(145)
    for row, values in enumerate(sheet.rows):
        content += _record(0, pack("<IIHHBI", row, 0, 300, 0x1000 * (row in sheet.hidden_rows), 0, 0))
        for column, value in enumerate(values):
            if value is not None:
                content += _xlsb_cell(sheet, value, pack("<II", column, codes.index(sheet.code(row, column))))
    content += _record(146)
    if sheet.merged:
        areas = [_record(176, pack("<4I", *area)) for area in sheet.merged]
        content += _record(177, pack("<I", len(areas))) + b"".join(areas) + _record(178)
    if sheet.ruled_cell:
        row, column = sheet.ruled_cell
        true = pack("<I", 2) + b"\x1d\x01" + pack("<I", 0)
        rule = pack("<7IH3Ii", 2, 1, 0, 1, 0, 0, 0, 0, len(true), 0, 0, -1) + true
        content += _record(461, pack("<7I", 1, 0, 1, row, row, column, column))
        content += _record(463, rule) + _record(464) + _record(462)
    return content + _record(130)


def _xlsb_styles(codes):
    def style(parent, number):
        return _record(47, pack("<5H6B", parent, number, 0, 0, 0, 0, 0, 0, 0, 1, 0))

    content = _record(278) + _record(615, pack("<I", len(codes)))
    content += b"".join(_record(44, pack("<H", 164 + index) + _wide(code)) for index, code in enumerate(codes))
    content += _record(616) + _record(626, pack("<I", 1)) + style(0xFFFF, 0) + _record(627)
    content += _record(617, pack("<I", len(codes)))
    content += b"".join(style(0, 164 + index) for index in range(len(codes))) + _record(618)
    code = pack("<3H", 38, 6 + 2 * len(LIMIT), len(LIMIT)) + LIMIT.encode("utf-16-le")
    content += _record(505, pack("<I", 1)) + _record(507, pack("<IHH", 0, 0, 1) + code) + _record(506)
    return content + _record(279)


def _links(*links):
    base = "http://schemas.openxmlformats.org"
    items = "".join(
        f'<Relationship Id="rId{number}" Type="{base}/officeDocument/2006/relationships/{kind}" Target="{target}"/>'
        for number, (kind, target) in enumerate(links, 1)
    )
    return f'<Relationships xmlns="{base}/package/2006/relationships">{items}</Relationships>'


def xlsb(path, sheet):
    codes = list(dict.fromkeys(["General", "yyyy-mm-dd", *sheet.formats.values()]))
    workbook = _record(131) + _record(153, pack("<II", sheet.from_1904, 0) + _wide(""))
    workbook += _record(143) + _record(156, pack("<II", 0, 1) + _wide("rId1") + _wide("Sheet")) + _record(144)
    workbook += _record(157, pack("<IIIdIH", 0, 1, 100, 0.001, 1, 0x000B)) + _record(132)
    types = (
        '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"><Default Extension="bin" '
        'ContentType="application/vnd.ms-excel.sheet.binary.macroEnabled.main"/></Types>'
    )
    parts = {
        "[Content_Types].xml": types,
        "_rels/.rels": _links(("officeDocument", "xl/workbook.bin")),
        "xl/_rels/workbook.bin.rels": _links(("worksheet", "worksheets/sheet1.bin"), ("styles", "styles.bin")),
        "xl/workbook.bin": workbook,
        "xl/styles.bin": _xlsb_styles(codes),
        "xl/worksheets/sheet1.bin": _xlsb_sheet(sheet, codes),
    }
    _zip(path, parts)


_DIGITS = '<number:number number:decimal-places="1" number:min-integer-digits="1"/>'
ODS_STYLES = {
    "0.0": ("number", _DIGITS),
    LIMIT: ("number", f"<number:text>&lt;</number:text>{_DIGITS}"),
    '[<0.5]"<0.5";0.0': (
        "number",
        f'{_DIGITS}<style:map style:condition="value()&lt;0.5" style:apply-style-name="N3"/>',
    ),
    '"<0.5"': ("number", "<number:text>&lt;0.5</number:text>"),
    "0.0%": ("percentage", f"{_DIGITS}<number:text>%</number:text>"),
    "0.0,": ("number", _DIGITS.replace("/>", ' number:display-factor="1000"/>')),
}


def _ods_cell(sheet, row, column):
    value = sheet.rows[row][column]
    attributes = ""
    for top, bottom, left, right in sheet.merged:
        if (row, column) == (top, left):
            attributes += f' table:number-rows-spanned="{bottom - top + 1}"'
            attributes += f' table:number-columns-spanned="{right - left + 1}"'
        elif top <= row <= bottom and left <= column <= right:
            return "<table:covered-table-cell/>"
    if (row, column) in sheet.formats:
        attributes += f' table:style-name="ce{list(ODS_STYLES).index(sheet.code(row, column))}"'
    if (row, column) == sheet.ruled_cell:
        attributes += ' table:style-name="ruled"'
    text = ""
    if value in ERRORS or value == FORMULA:
        attributes += f' table:formula="of:{FORMULA}" office:value-type="float" office:value="0"'
        text = f"<text:p>{value}</text:p>" if value in ERRORS else ""
    elif isinstance(value, str):
        attributes += ' office:value-type="string"'
        text = f"<text:p>{escape(value)}</text:p>"
    elif isinstance(value, date):
        attributes += f' office:value-type="date" office:date-value="{value}"'
    elif value is not None:
        attributes += f' office:value-type="float" office:value="{value}"'
    return f"<table:table-cell{attributes}>{text}</table:table-cell>"


def ods(path, sheet):
    styles = (
        '<style:style style:name="ruled" style:family="table-cell">'
        '<style:map style:condition="cell-content()&lt;9" style:apply-style-name="ce1"/></style:style>'
    )
    for index, (kind, parts) in enumerate(ODS_STYLES.values()):
        styles += f'<number:{kind}-style style:name="N{index}">{parts}</number:{kind}-style>'
        styles += f'<style:style style:name="ce{index}" style:family="table-cell" style:data-style-name="N{index}"/>'
    table = ""
    for column in range(max(map(len, sheet.rows))):
        table += (
            f'<table:table-column table:visibility="{"collapse" if column in sheet.hidden_columns else "visible"}"/>'
        )
    for row, values in enumerate(sheet.rows):
        table += f'<table:table-row table:visibility="{"filter" if row in sheet.hidden_rows else "visible"}">'
        table += "".join(_ods_cell(sheet, row, column) for column in range(len(values))) + "</table:table-row>"
    table += '<table:table-row table:number-rows-repeated="1048000">'
    table += '<table:table-cell table:style-name="ce1" table:number-columns-repeated="1024"/></table:table-row>'
    base = "urn:oasis:names:tc:opendocument:xmlns"
    names = {"office": "office", "table": "table", "style": "style", "text": "text", "number": "datastyle"}
    namespaces = " ".join(f'xmlns:{prefix}="{base}:{name}:1.0"' for prefix, name in names.items())
    content = (
        f"<office:document-content {namespaces}><office:automatic-styles>{styles}</office:automatic-styles>"
        f'<office:body><office:spreadsheet><table:table table:name="Sheet">{table}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{base}:manifest:1.0"/>',
        "content.xml": content,
    }
    _zip(path, parts)
