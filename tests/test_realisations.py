import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg

VALUES = [[[1, 3, np.nan], [2, 2, np.nan]], [[3, 3, np.nan], [6, -1, np.nan]]]
DRAWN = xr.DataArray(VALUES, {"variate": ["metal", "depth"]}, ("draw", "variate", "x"))
LIMITS = {"metal": 2, "depth": 2}


def test_any_and_all_are_counted_within_each_realisation():
    assert_allclose(bg.realisations.exceedance(DRAWN, LIMITS), [0.5, 1, np.nan])
    assert_allclose(bg.realisations.exceedance(DRAWN, LIMITS, "all"), [0.5, 0, np.nan])


def test_fractions_leave_out_masked_nodes():
    assert_allclose(bg.realisations.fraction_above(DRAWN, LIMITS), [[0.5, 0], [1, 0.5]])
    assert_allclose(bg.realisations.fraction_above(DRAWN, LIMITS, "all"), [0, 0.5])


def test_a_ratio_is_a_variable_with_gaps_where_it_has_no_meaning():
    with pytest.warns(bg.ReliabilityWarning, match="25.00%"):
        grade = bg.realisations.ratio(DRAWN, "metal", "depth", "grade")
    assert_allclose(grade.sel(variate="grade"), [[0.5, 1.5, np.nan], [0.5, np.nan, np.nan]])
    assert_allclose(bg.realisations.summary(grade)["median"], [[0.5, np.nan, np.nan]])


def test_mistakes_are_named():
    with pytest.raises(bg.InputError, match="Did you mean 'metal'"):
        bg.realisations.exceedance(DRAWN, {"Metal": 1})
    with pytest.raises(bg.InputError, match="as simulate returns"):
        bg.realisations.fraction_above(DRAWN.mean("draw"), LIMITS)


def test_grade_and_tonnage_are_counted_over_the_nodes_that_are_not_masked():
    curve = bg.realisations.grade_tonnage(DRAWN, "metal", [0, 2, 3])
    assert_allclose(curve["tonnage"], [[1, 0.5, 0], [1, 1, 0]])
    assert_allclose(curve["metal"], [[2, 1.5, 0], [3, 3, 0]])
    assert_allclose(curve["grade"], [[2, 3, np.nan], [3, 3, np.nan]])
