"""Numbers that stand for no data."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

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
