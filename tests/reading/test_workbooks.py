"""What a workbook shows, against what it stores, in every format."""

from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import workbook_writers as writers
from numpy.testing import assert_array_equal
from workbook_writers import FORMULA, LIMIT, Sheet, edit

import bayesgeo as bg

FIRST = (1, 1)
WHOLE_COLUMN = [(1, 1), (2, 1), (3, 1)]


def assays(first=0.4, name="Cd", **formatting):
    return Sheet([["x", name], [10, first], [20, 0.07], [30, 0.9]], **formatting)


def reader(kind, folder):
    def read(sheet, variables="Cd", **options):
        getattr(writers, kind)(folder / f"lab.{kind}", sheet)
        return bg.read_samples(folder / f"lab.{kind}", "x", variables, **options)

    return read


@pytest.fixture(params=["xlsx", "xls", "xlsb", "ods"])
def read(request, tmp_path):
    return reader(request.param, tmp_path)


@pytest.fixture
def read_xlsx(tmp_path):
    return reader("xlsx", tmp_path)


def values(samples):
    return samples._table.values[:, 0].tolist()


def first_value_and_side(samples):
    return samples._table.values[0, 0], samples._table.side[0, 0]


FORMATS = [
    *[(code, 0.45, (0.45, -1)) for code in ("\\<0.0", "<0.0", '"<"0.0', '"< "General', '"<="0.0', '"\u2264"0.0')],
    *[(code, 0.45, (0.45, -1)) for code in ("[Red]\\<0.0", "[$-409]\\<\\ 0.0", "[$<-409]0.0", '_(* "<"0.0_)')],
    *[(code, 0.45, (0.45, -1)) for code in ('"\uff1c"0.0', '"ND <"0.0', '"<"0.0" mg/m3"', '"<"0.0E+00', '"<"@')],
    *[(code, 0.45, (0.45, 0)) for code in ("_<0.0", "[<1]0.00;0", '0.0;"<"0.0', '[>1]">"0;0.0', '0.0;0.0;0.0;"<"@')],
    *[(code, 0.45, (0.45, 0)) for code in ("#,##0.00", "# ?/?", "#\\ ##0.0", '0.0"%"', '0.0" a;b"', '0.0,"k"')],
    ("\\>#,##0", 1100, (1100, 1)),
    ('[<0.5]"<"0.0;[>100]">"0;0.0', 250, (250, 1)),
    ('[<0.5]"<"0.0;[>100]">"0;0.0', 25, (25, 0)),
    ('[<0.5]"<0.5";0.0', 0.2, (0.5, -1)),
    ("[<0.05]\\<0.0\\5;0.00", 0.02, (0.05, -1)),
    ('0.0;-0.0;"<0.1"', 0, (0.1, -1)),
    ('0.0;"<"0.0', -0.4, (0.4, -1)),
    ('[<0]"<"0.0;0.0', -0.4, (0.4, -1)),
    ('"<"0.0;"<"-0.0', -25, (-25, -1)),
    ('"<"0.0', -25, (-25, -1)),
    ("0.0;(0.0)", -25, (-25, 0)),
    ('_(* 0.0_);_(* \\(0.0\\);_(* "-"??_);_(@_)', 0, (0, 0)),
    ('0.0;0.0;0.0;"<"@', "0.4", (0.4, -1)),
]


@pytest.mark.parametrize(("code", "stored", "expected"), FORMATS)
def test_a_format_gives_a_limit_exactly_if_it_shows_one(code, stored, expected, read_xlsx):
    assert first_value_and_side(read_xlsx(assays(stored, formats={FIRST: code}))) == expected


DIFFERENT = ["#,##0,", "0.0,,", "0\\.00", '0"000"', '"-"0.0', '0.0" U"', '0.0"<"', '"Yes";;"No"', ";;;", "0%%"]


@pytest.mark.parametrize("code", DIFFERENT)
def test_a_format_that_shows_something_else_is_named(code, read_xlsx):
    with pytest.warns(bg.ReliabilityWarning, match=r"does not show what it stores \(row 2\)"):
        assert values(read_xlsx(assays(1.5, formats={FIRST: code})))[0] == 1.5


def test_words_and_units_in_formats_are_heeded(read_xlsx):
    undetected = assays(0, formats={FIRST: '0.0;-0.0;"n.d."'})
    with pytest.raises(bg.InputError, match="limits="):
        read_xlsx(undetected)
    assert first_value_and_side(read_xlsx(undetected, limits={"Cd": 0.01})) == (0.01, -1)
    assert values(read_xlsx(assays(-999, formats={FIRST: '[=-999]"NA";0.0'}))) == [0.07, 0.9]
    assert values(read_xlsx(assays(-999, formats={FIRST: '0.0;"<"0.0'}), missing=[-999])) == [0.07, 0.9]
    with pytest.warns(bg.ReliabilityWarning, match="'ppb' in row 2, 'ppm' in row 3"):
        read_xlsx(assays(formats={FIRST: '0" ppb"', (2, 1): '0" ppm"'}))


def test_a_limit_in_a_format_goes_with_either_decimal_mark(read_xlsx):
    samples = read_xlsx(assays("<0,25", formats={(2, 1): LIMIT}))
    assert values(samples) == [0.25, 0.07, 0.9]


def test_limits_and_scaling_in_every_format(read):
    samples = read(assays(formats={FIRST: LIMIT, (2, 1): '[<0.5]"<0.5";0.0', (3, 1): '[<0.5]"<0.5";0.0'}))
    assert values(samples) == [0.4, 0.5, 0.9]
    assert samples._table.side[:, 0].tolist() == [-1, -1, 0]
    with pytest.warns(bg.ReliabilityWarning, match="does not show what it stores"):
        read(assays(formats={FIRST: "0.0,"}))
    with pytest.warns(bg.ReliabilityWarning, match="conditional rule"):
        read(assays(ruled_cell=FIRST))


def test_a_percentage_is_read_in_the_unit_that_is_stated(read):
    formats = dict.fromkeys(WHOLE_COLUMN, "0.0%")
    assert values(read(assays(name="Cd (%)", formats=formats))) == [40, 7, 90]
    assert values(read(assays(formats=formats), units={"Cd": "%"})) == [40, 7, 90]
    assert values(read(assays(formats=formats), units={"Cd": "fraction"})) == [0.4, 0.07, 0.9]
    with pytest.warns(bg.ReliabilityWarning, match="read as the 0.125"):
        assert values(read(assays(formats=formats))) == [0.4, 0.07, 0.9]
    with pytest.warns(bg.ReliabilityWarning, match=r"not in every cell \(rows 3, 4\)"):
        read(assays(name="Cd (%)", formats={FIRST: "0.0%"}))


def test_a_limit_may_be_a_percentage(read_xlsx):
    sheet = assays(0.005, "Cd [%]", formats=dict.fromkeys(WHOLE_COLUMN, "0%") | {FIRST: "\\<0.0%"})
    assert first_value_and_side(read_xlsx(sheet)) == (0.5, -1)


@pytest.mark.parametrize(("cell", "message"), [("#DIV/0!", "DIV/0"), (FORMULA, "never calculated")])
def test_a_cell_with_no_result_is_neither_zero_nor_missing(cell, message, read):
    with pytest.raises(bg.InputError, match=message):
        read(assays(cell))
    for line, rows in {2: [[cell, cell], [1, 2]], 3: [[1, 2], [cell, cell]]}.items():
        with pytest.raises(bg.InputError, match=f"row {line}"):
            read(Sheet([["x", "Cd"], *rows]))


def test_not_available_is_missing(read):
    assert values(read(assays("#N/A"))) == [0.07, 0.9]


EMPTY_RESULT = rb"<f>1\+1</f><v ?(/>|></v>)"


@pytest.mark.parametrize(
    "formula", [b"<f>1+1</f><v>0</v>", b"<f>1+1</f><v>0.0</v>", b"<f>1+1</f>", b'<f t="shared" si="0"/><v>0</v>']
)
def test_a_placeholder_is_no_result(formula, tmp_path):
    writers.xlsx(tmp_path / "a.xlsx", assays(FORMULA))
    edit(tmp_path / "a.xlsx", EMPTY_RESULT, formula)
    with pytest.raises(bg.InputError, match=r"row 2.*never calculated"):
        bg.read_samples(tmp_path / "a.xlsx", "x", "Cd")


def test_an_array_formula_has_no_result_in_any_of_its_cells(tmp_path):
    writers.xlsx(tmp_path / "a.xlsx", assays(FORMULA))
    edit(tmp_path / "a.xlsx", EMPTY_RESULT, b'<f t="array" ref="B2:B3">1+1</f><v>0</v>')
    with pytest.raises(bg.InputError, match="rows 2, 3"):
        bg.read_samples(tmp_path / "a.xlsx", "x", "Cd")


@pytest.mark.parametrize("result", [0, 2])
def test_a_calculated_formula_gives_its_result(result, tmp_path):
    writers.xlsx(tmp_path / "a.xlsx", assays(FORMULA))
    edit(tmp_path / "a.xlsx", EMPTY_RESULT, b"<f>1+1</f><v>%d</v>" % result)
    if result == 0:
        edit(tmp_path / "a.xlsx", b' fullCalcOnLoad="1"', b"")
    assert values(bg.read_samples(tmp_path / "a.xlsx", "x", "Cd"))[0] == result


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (rb'<dimension ref="[^"]*"', b'<dimension ref="A1"'),
        (rb'<dimension ref="[^"]*"', b'<dimension ref="B3:XFD1048576"'),
        (rb' r="[A-Z]*\d+"', b""),
        (rb"&quot;&lt;&quot;", b"&#34;&#60;&#34;"),
        (rb"<(/?)(worksheet|sheetData|row|c|v)( xmlns=\"([^\"]*)\")?(?=[ >])", None),
    ],
    ids=["small extent", "huge extent", "no references", "character references", "prefixes"],
)
def test_other_writers_markup_gives_the_same(old, new, tmp_path):
    def prefixed(match):
        declaration = b'%s xmlns:x="%s"' % (match[3], match[4]) if match[3] else b""
        return b"<%sx:%s%s" % (match[1], match[2], declaration)

    writers.xlsx(tmp_path / "a.xlsx", assays(formats={(3, 1): LIMIT}))
    edit(tmp_path / "a.xlsx", old, prefixed if new is None else new)
    samples = bg.read_samples(tmp_path / "a.xlsx", "x", "Cd")
    assert values(samples) == [0.4, 0.07, 0.9]
    assert samples._table.side[:, 0].tolist() == [0, 0, -1]


def test_open_document_cells_repeat_and_take_their_columns_style(tmp_path):
    writers.ods(tmp_path / "a.ods", assays())
    edit(tmp_path / "a.ods", rb"<table:table-column [^>]*(/><table:table-row)", rb"<table:table-column STYLE\1")
    edit(tmp_path / "a.ods", b"STYLE", b'table:default-cell-style-name="ce1"')
    edit(tmp_path / "a.ods", rb'(><table:table-cell [^>]*value="20")', rb' table:number-rows-repeated="2"\1')
    samples = bg.read_samples(tmp_path / "a.ods", "x", "Cd")
    assert values(samples) == [0.4, 0.07, 0.07, 0.9]
    assert (samples._table.side == -1).all()


def test_hidden_rows_are_named_and_can_be_left_out(read):
    sheet = assays(hidden_rows=[2])
    with pytest.warns(bg.ReliabilityWarning, match=r"hidden .*\(row 3\)"):
        assert values(read(sheet)) == [0.4, 0.07, 0.9]
    assert values(read(sheet, hidden="read")) == [0.4, 0.07, 0.9]
    assert values(read(sheet, hidden="skip")) == [0.4, 0.9]


def test_a_hidden_column_is_named_and_can_be_left_out(read):
    sheet = Sheet([["x", "Cd", "Cd (ppm)"], [1, 7, 0.4]], formats={(1, 2): LIMIT}, hidden_columns=[1])
    with pytest.warns(bg.ReliabilityWarning, match=r"hidden .*\(Cd\)"):
        read(sheet)
    assert first_value_and_side(read(sheet, hidden="skip")) == (0.4, -1)


def test_a_hidden_sheet_is_never_chosen_in_silence(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["x", "Zn"])
    old = book.create_sheet("Old")
    old.append(["x", "Cd"])
    old.append([1, 2])
    old.sheet_state = "veryHidden"
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(bg.ReliabilityWarning, match="'Old' is hidden"):
        bg.read_samples(tmp_path / "a.xlsx", "x", "Cd")
    with pytest.raises(bg.InputError, match="no column 'Cd'"):
        bg.read_samples(tmp_path / "a.xlsx", "x", "Cd", hidden="skip")
    assert values(bg.read_samples(tmp_path / "a.xlsx", "x", "Cd", sheet="Old")) == [2]


def test_merged_places_and_labels_hold_for_each_row(read):
    rows = [["x", "soil", "Metals"], [None, None, "Cd", "Zn"], [5, "clay", 1, 2], [None, None, 3, 4], [6, None, 5, 6]]
    merged = [(0, 1, 0, 0), (0, 1, 1, 1), (0, 0, 2, 3), (2, 3, 0, 0), (2, 4, 1, 1)]
    frame = read(Sheet(rows, merged=merged), ["Cd", "Zn"]).to_frame()
    assert frame.to_numpy().tolist() == [[5, "clay", 1, 2], [5, "clay", 3, 4], [6, "clay", 5, 6]]


def test_a_merged_name_is_not_its_own_unit(read):
    assert read(Sheet([["x", "Cd"], [None, "ppm"], [1, 2]], merged=[(0, 1, 0, 0)])).units == {"Cd": "ppm"}


def test_a_merged_measurement_counts_once(read):
    with pytest.warns(bg.ReliabilityWarning, match=r"merged cells \(rows 2, 3\)"):
        assert values(read(Sheet([["x", "Cd"], [1, 7], [2, None], [3, 8]], merged=[(1, 2, 1, 1)]))) == [7, 8]
    with pytest.warns(bg.ReliabilityWarning, match="merged over 2 columns"):
        read(Sheet([["x", "Cd", None], [1, 7, 8]], merged=[(0, 0, 1, 2)]))


@pytest.mark.parametrize("from_1904", [False, True])
def test_dates_are_the_same_in_both_systems(from_1904, read):
    samples = read(Sheet([["x", "Cd"], [date(2024, 2, 29), 1], [date(1999, 1, 1), 2]], from_1904=from_1904))
    assert list(samples.to_frame()["x"]) == list(pd.to_datetime(["2024-02-29", "1999-01-01"]))


def test_a_regional_date_format_gives_dates(tmp_path):
    writers.xlsx(tmp_path / "a.xlsx", Sheet([["x", "Cd"], [date(2024, 2, 29), 1]], from_1904=True))
    edit(tmp_path / "a.xlsx", rb'<xf numFmtId="164"', b'<xf numFmtId="31"')
    assert bg.read_samples(tmp_path / "a.xlsx", "x", "Cd").to_frame()["x"].iloc[0] == pd.Timestamp("2024-02-29")


def test_excels_extensions_are_heeded_and_hide_nothing(tmp_path):
    writers.xlsx(tmp_path / "a.xlsx", Sheet([["x", "Cd"], [date(2024, 2, 29), 1]], from_1904=True))
    settings = b'<extLst><ext xmlns:e="urn:e"><e:workbookPr chartTrackingRefBase="1"/></ext></extLst></workbook>'
    rule = (
        b'<extLst><ext xmlns:e="urn:e"><e:conditionalFormatting><e:cfRule><e:dxf><numFmt formatCode="&lt;0"/></e:dxf>'
        b"</e:cfRule><e:sqref>B2:B9</e:sqref></e:conditionalFormatting></ext></extLst></worksheet>"
    )
    edit(tmp_path / "a.xlsx", b"</workbook>", settings)
    edit(tmp_path / "a.xlsx", b"</worksheet>", rule)
    with pytest.warns(bg.ReliabilityWarning, match="conditional rule"):
        samples = bg.read_samples(tmp_path / "a.xlsx", "x", "Cd")
    assert samples.to_frame()["x"].iloc[0] == pd.Timestamp("2024-02-29")


def test_a_result_that_became_a_date_is_refused(read):
    with pytest.raises(bg.InputError, match=r"not a number.*row 2"):
        read(assays(date(2024, 5, 1)))


def test_columns_that_are_not_asked_for_raise_no_alarm(read):
    rows = [["x", "Cd", "share", "note"], [1, 2, 0.5, "#REF!"], [2, 3, 0.25, FORMULA]]
    samples = read(Sheet(rows, formats={(1, 2): "0.0%"}, hidden_columns=[3]))
    assert_array_equal(samples.to_frame()[["Cd", "share"]], np.array([[2, 0.5], [3, 0.25]]))
