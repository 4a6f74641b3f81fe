"""The width of the integers that SciPy's BLAS and LAPACK take."""

import numpy as np
import pytest
import scipy

from bayesgeo.likelihood import lapack

DPOTRF = "void (char *, {0} *, __pyx_t_5scipy_6linalg_13cython_lapack_d *, {0} *, {1} *)"


@pytest.mark.parametrize(("name", "expected"), [("int", np.int32), ("int64_t", np.int64), ("long long", np.int64)])
def test_the_width_is_read_from_the_signature(name, expected):
    assert lapack.integer_type(DPOTRF.format(name, name)) is expected


@pytest.mark.parametrize("signature", [DPOTRF.format("index", "index"), DPOTRF.format("int", "int64_t"), "void ()"])
def test_an_unknown_width_is_refused(signature):
    with pytest.raises(ImportError, match="integers of unknown width"):
        lapack.integer_type(signature)


def test_the_width_is_the_one_that_scipy_was_built_with():
    built_with = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    expected = np.int64 if built_with.get("cython blas ilp64") else np.int32
    assert lapack.BLAS_INTEGER is lapack.LAPACK_INTEGER is expected
