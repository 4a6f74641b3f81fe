"""Numbers that stand for no data."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bayesgeo as bg
from bayesgeo.data.columns import no_data_codes

INTEGER_ENDS = [
    end
    for kind in ("int16", "uint16", "int32", "uint32", "int64", "uint64")
    for end in (np.iinfo(kind).min, np.iinfo(kind).max)
    if end
]
FLOAT_ENDS = [float(end) for kind in ("float32", "float64") for end in (np.finfo(kind).min, np.finfo(kind).max)]
CODES = [*INTEGER_ENDS, *FLOAT_ENDS, -3.4e38, 9.97e36, -1.797e308, -2.14748e9, float(np.float32(1e30)), 255, -128]


@pytest.mark.parametrize("code", CODES)
def test_the_codes_of_each_type_are_found(code):
    values = np.array([[1.5, code, 3], [np.nan, 8, np.inf]], float)
    assert_array_equal(no_data_codes(values), [[False, True, False], [False, False, False]])


@pytest.mark.parametrize(
    "values",
    [[10, 120, 230, 255], [0, 0, 0, 255], [1.5, 40, 99, 255], [-128, -90, 4, 70], [9000, 32767, 41000], [3e22, 4e23]],
)
def test_values_among_their_like_are_not_codes(values):
    assert not no_data_codes(np.array(values)).any()


def test_one_code_does_not_hide_another():
    values = np.array([0, 40, 100, 255, 32767, 65535, -9999, 3.4e38])
    assert_array_equal(values[~no_data_codes(values)], [0, 40, 100])


def write_assays(path, last, column="a"):
    table = {"x": [1, 2, 3, 4, 5], "a": [2, 3, 5, 4, 1], "sd": [0.1, 0.2, 0.3, 0.2, 0.1]}
    table[column][-1] = last
    pd.DataFrame(table, dtype=object).to_csv(path, index=False)


@pytest.mark.parametrize(("code", "column"), [*((code, "a") for code in CODES if abs(code) > 255), (32767, "sd")])
def test_a_code_in_a_file_is_refused_and_the_advice_works(code, column, tmp_path):
    write_assays(tmp_path / "a.csv", code, column)
    with pytest.raises(bg.InputError, match=rf"{column} holds .*row 6") as refusal:
        bg.read_samples(tmp_path / "a.csv", "x", "a", errors={"a": "sd"})
    advised = float(re.search(r"missing=\[(.*)\]", str(refusal.value))[1])
    samples = bg.read_samples(tmp_path / "a.csv", "x", "a", errors={"a": "sd"}, missing=[advised])
    assert samples.to_frame()[column].isna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(("written", "declared"), [("-3.4028235e38", -3.4e38), ("-1.79769313486232e308", -1.797e308)])
def test_a_huge_code_need_not_be_declared_to_its_last_digit(written, declared, tmp_path):
    write_assays(tmp_path / "a.csv", written)
    assert len(bg.read_samples(tmp_path / "a.csv", "x", "a", missing=declared)) == 4


def test_what_may_well_be_real_is_kept(tmp_path):
    write_assays(tmp_path / "a.csv", 255)
    with pytest.warns(bg.ReliabilityWarning, match=r"missing=\[255\]"):
        assert len(bg.read_samples(tmp_path / "a.csv", "x", "a")) == 5
    write_assays(tmp_path / "a.csv", ">65535")
    assert len(bg.read_samples(tmp_path / "a.csv", "x", "a")) == 5


def test_a_code_in_a_coordinate_gets_a_warning(tmp_path):
    table = pd.DataFrame({"x": np.arange(5) * 1e4, "y": 0, "z": [10, 20, 15, 12, -32768], "a": 1})
    table.to_csv(tmp_path / "a.csv")
    with pytest.warns(bg.ReliabilityWarning, match=r"in z \(row 6\), at -32768"):
        bg.read_samples(tmp_path / "a.csv", ["x", "y", "z"], "a")
