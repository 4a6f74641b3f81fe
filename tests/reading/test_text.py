"""Text files as people save them."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bayesgeo as bg
from bayesgeo.reading import formats


@pytest.fixture
def read(tmp_path):
    def read(content, coords="x", variables=("a", "b"), **more):
        (tmp_path / "soil.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return bg.read_samples(tmp_path / "soil.csv", coords, variables, **more)

    return read


def random_file(rng):
    """A table of numbers, their sides, and the table's bytes in a random dialect."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    size = rng.integers(3, 30)
    numbers = np.round(rng.normal(size=(size, 4)) * 10.0 ** rng.integers(0, 7, 4), 2)
    side = rng.choice([-1, 0, 1], (size, 4), p=[0.1, 0.8, 0.1]) * [0, 0, 1, 1]
    gaps = (rng.uniform(size=(size, 4)) < 0.2) & (np.arange(4) == 2) & (np.arange(size) > 0)[:, None]
    separator, decimal = pick(",", ";", "\t", "|", " "), pick(".", ",")
    group = pick("", "", {".": ",", ",": "."}[decimal], "'", *["\xa0"] * (separator != " "))
    empty, space = (
        pick("NA", "n/a", "NaN", "-", "#N/A", "null", *[""] * (separator != " ")),
        pick("", " ") * (separator != " "),
    )
    cells = [
        [
            empty if gap else space + ["", ">" + space, "<"][s] + f"{x:,.2f}".translate({44: group, 46: decimal})
            for x, s, gap in zip(*row, strict=True)
        ]
        for row in zip(numbers, side, gaps, strict=True)
    ]
    names = [pick(str, str.upper, str.title)(name) + space for name in ("east", "north", "Cd", "Höhe")]
    order, text = rng.permutation(5), io.StringIO()
    rows = [
        [*names, "note"],
        *pick([], [["m", "m", "mg/kg", "µg", "-"]]),
        *([*row, "silt, fine; wet"] for row in cells),
    ]
    rows = [[row[i] for i in order] for row in rows]
    rows.insert(rng.integers(2, len(rows)), pick([], [""] * 5 if separator != " " else []))
    rows = [
        *pick([], [["Survey of 2024, part 2"], []]),
        *rows,
        *pick([], [[], ["Measured by ICP"]] if separator != " " else []),
    ]
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=pick("\n", "\r\n", "\r")).writerows(rows)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    return np.where(gaps, np.nan, numbers), side * ~gaps, text.getvalue().encode(encoding)


@pytest.mark.filterwarnings("ignore:.*look like degrees")
@pytest.mark.parametrize("first", range(0, 200, 50))
def test_random_tables_in_random_dialects_come_back(first, read):
    for seed in range(first, first + 50):
        numbers, side, content = random_file(np.random.default_rng(seed))
        samples = read(content, ["east", "north"], ["Cd", "Höhe"])
        assert_array_equal(np.hstack([samples._table.places, samples._table.values]), numbers, str(seed))
        assert_array_equal(samples._table.side, side[:, 2:])
        assert (samples.to_frame()["note"] == "silt, fine; wet").all()


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\nx;a;b\n1;1,5;\n2;2.000,25;7",
        "# x   a         b\n  1   1.5      \n  2   2000.25   7\n# the end",
        "site name  x  a        b\nold mill   1  1.5\nweir       2  2000.25  7",
        "Survey\n3\nx\na    ppm\nB (%)\n1 1.5 -999\n2 2.00025D+03 7",
        "Survey\n3 1 1\nx\na\nb\n1,1.5,-1.0e21\n2,2000.25,7\n",
        "x\ta\tb\n1\t1.5\n2\t2 000.25\t7\n\t\t\n",
        ",metals,\nx,A [mg/kg],b,\n1,1.5,?,\nx,A [mg/kg],b,\n\uff12,2000.25,7,\n",
        "```\nx,a,b\n1,1.5,\n2,2000.25,7\n```",
    ],
)
def test_other_layouts_give_the_same(content, read):
    assert_array_equal(read(content)._table.values, [[1.5, np.nan], [2000.25, 7]])


def test_a_gap_in_aligned_columns_stays_in_its_column(read):
    assert_array_equal(read("x     a    b\n1        3.5\n2  10.5  4.5\n")._table.values, [[np.nan, 3.5], [10.5, 4.5]])


def test_units_codes_limits_and_covariates(read):
    content = "x,a (mg/kg),b,rock,id\nkm,,%,,\n-999,n.d.,-,None,007\n\n2,-999.0,7,,8\n"
    samples = read(content, missing=[-999], limits={"a": 0.4}, sample_id="id")
    assert samples.units == {"x": "km", "a": "mg/kg", "b": "%"}
    assert_array_equal([samples._table.values, samples._table.side], [[[0.4, np.nan], [np.nan, 7]], [[-1, 0], [0, 0]]])
    assert list(samples.to_frame().loc[3, ["x", "rock", "id"]]) == [-999, "None", "007"]


def test_a_legacy_code_page_is_found_by_the_names_and_reported_if_it_matters(read):
    content = "x;Цинк;b;почва\n1;2;3;глина\n2;3;4;песок".encode("cp1251")
    with pytest.warns(bg.ReliabilityWarning, match="read as cp1251"):
        assert list(read(content, variables="цинк").to_frame()["почва"]) == ["глина", "песок"]
    assert read(content, variables="цинк", encoding="cp1251").variables == ("цинк",)


def test_a_long_table_equals_the_wide_one(read):
    content = "x;Analyte;Result;Unit\n1;Na;1,5;mg/l\n1;CO;<2;%\n1;Co;9;%\n2;NA ;3;mg/L\n2;pH;7;\n2;Co;4;%"
    with pytest.warns(bg.ReliabilityWarning, match="Na, NA are all read as Na"):
        samples = read(content, variables=["Na", "Co", "CO"], long=["analyte", "result"])
    content = content.replace("NA ", "Na")
    assert_array_equal(samples._table.values, [[1.5, 9, 2], [3, 4, np.nan]])
    assert samples.units["Na"] == "mg/l"
    for variables, message in ((["Na"], "more than one unit"), (["Ph2"], "Did you mean 'pH'")):
        with pytest.raises(bg.InputError, match=message):
            read(content.replace("mg/L", "g/l"), variables=variables, long=["analyte", "result"])


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (["03/04/2025", "13/04/2025"], {}),
        (["4/3/25", "4/13/25"], {}),
        (["03.04.2025", "13.04.2025"], {}),
        (["3 Apr 2025", "13-Apr-2025"], {}),
        (["20250403", "20250413"], {}),
        (["2025.04.03", "2025.04.13"], {}),
        (["03-04-25", "13-04-25"], {"dayfirst": True}),
        (["2025-04-03", "2025-04-13T00:00"], {"dayfirst": True}),
    ],
)
def test_dates_are_read_in_the_order_that_the_file_shows(dates, options, read):
    frame = read("x,a,b\n" + "".join(f"{each},1,2\n" for each in dates), **options).to_frame()
    assert list(frame["x"]) == list(pd.to_datetime(["2025-04-03", "2025-04-13"]))


@pytest.mark.parametrize(
    ("content", "message", "option", "value"),
    [
        ('x,a,b\n1,"1,234",5\n', r"'1,234' \(row 2\).*decimal=", {"decimal": "."}, 1234),
        ("x;a;b\n1;1.234;5\n", "may part the thousands", {"decimal": "."}, 1.234),
        ("x\ta\tb\n1\t1,234\t5\n", "may part the thousands", {"decimal": ","}, 1.234),
        ("x;a;b\n1;1.234;5,5\n", "may part the thousands", {"decimal": "."}, 1.234),
        ("x;a;b\n1;1.234;5\n2;3,45;5", "may part the thousands", {"decimal": ","}, 1234),
        ("x,a,b\n1,2,3\n2,-99,4\n3,4,5\n4,3,2", r"missing=\[-99\]", {"missing": [-99]}, 2),
        ("x,a,b\n1,2,3\n2,-3.4028235e38,4", r"missing=\[-3.4028235e\+38\]", {"missing": [-3.4028235e38]}, 2),
        ("x,a,b\n03/04/2025,2,5\n", "dayfirst=True", {"dayfirst": True}, 2),
        ("x,a,b\n1,<LOD,5\n", "limits={'a'", {"limits": {"a": 3}}, 3),
        ("x,a,b\n1,2,3\n2,-999,4\n", r"a holds -999 \(row 3\).*missing=\[-999\]", {"missing": [-999]}, 2),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, message, option, value, read):
    with pytest.raises(bg.InputError, match=message):
        read(content)
    assert read(content, **option)._table.values[0, 0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,a,b\n1,2,3\n\n2,1O22,4\n", r"a has text .* '1O22' \(row 4\)"),
        ("x,a,b\n1,2\u00b9,3\n", "not a number"),
        ("x,a,b\n1,2,3\n,2,4\n", r"x is missing \(row 3\)"),
        ("x,a,b\n,2,3\n1,2,4\n", r"x is missing \(row 2\)"),
        ("x,a,b\n1,2,3\nMean,2,3\n", r"'Mean' \(row 3\)"),
        ("x,a,b,B\n1,2,3,4\n".replace(",b,", ", B,"), "'b' appears twice"),
        ("x,a,b\n1,2,5,3\n", "such as a decimal comma"),
        ("x,a,b\n1,2,3\n2,3", r"not every line does \(row 3\)"),
        ('x,a,b\n1,2,"3\n2,3,4\n', "quotation mark on line 2"),
        ("x;a;b\n1;2,5;3\n2;2.5;3", "both decimal points and decimal commas"),
        ("x,a,b\n13/04/2025,1,2\n04/14/2025,1,2", "not a date like the others"),
        ("x,a,b\nJan-21,1,2\nFeb-21,1,2", "does not show its year"),
        ("x,a,b\n21-03-04,1,2\n21-03-05,1,2", "start or end with the year"),
        ("x,a,b\n,1,1\n2,3,4", r"x is missing \(row 2\)"),
        ("x,a,b,,\n1,2,1,5,", "such as a decimal comma"),
        ("x,a,bb\n1,2,3", "Did you mean 'bb'"),
        ("x,a,b\n", "no data"),
        ("", "no data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 256)), "not text"),
    ],
)
def test_faults_are_refused_and_never_misread(content, message, read):
    with pytest.raises(bg.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("1,a (mg/kg),1\n2,a (ug/kg),2", "could be any of"), ("1,a,1\n2,a (%),2", "any of"), ("1,a,1\n2,,2", "row 3")],
)
def test_a_long_table_neither_merges_nor_drops_results(rows, message, read):
    with pytest.raises(bg.InputError, match=message):
        read(f"x,name,value\n{rows}", variables="a", long=["name", "value"])


def test_only_the_wanted_columns_say_which_mark_is_decimal(read):
    assert read('x,a,b,plots\n1,1.234,5,"1,2"\n')._table.values[0, 0] == 1.234
    assert read('x,a,b\n1,"1,234","5,678.9"\n')._table.values[0, 0] == 1234


def test_data_are_not_taken_for_units(read):
    samples = read("x,a,b\n,ICP-MS,\n,mg/kg,\nJan-1975,1,1\n15/04/75,1,1\n")
    assert list(samples.to_frame()["x"]) == list(pd.to_datetime(["1975-01-01", "1975-04-15"]))
    assert samples.units == {"a": "mg/kg"}


def test_a_space_in_one_cell_does_not_fill_a_gap_in_another(read):
    samples = read("id     x    a    b\nA 1   10    3\nB     11    4    5\n")
    assert_array_equal(np.c_[samples._table.places, samples._table.values], [[10, 3, np.nan], [11, 4, 5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [("x,a,b,flag\n1,2,3,<\n2,3,4,", "detection limits"), ("x,a,b\n-9999,1,2" + "\n1,2,3\n2,3,4" * 3, r"far .*row 2")],
)
def test_suspect_files_get_a_warning(content, message, read):
    with pytest.warns(bg.ReliabilityWarning, match=message):
        read(content)


def test_a_row_of_means_gets_a_warning_and_a_category_does_not(read):
    content = "id,x,a,b\nA,1,2,3\nB,2,3,4\nC,3,4,5\nMean,2,3,4"
    with pytest.warns(bg.ReliabilityWarning, match="Row 5 is labelled 'Mean'"):
        read(content)
    assert len(read(content.replace("Mean", "total").replace("B", "total"))) == 4


def test_a_missing_value_is_not_a_unit(read):
    assert read("x,a,b\nNA,NA,NA\n1,2,3").units == {}


def test_a_huge_file_is_refused_at_once(read, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 5)
    with pytest.raises(bg.InputError, match="the limit is"):
        read("x,a,b\n1,2,3")
