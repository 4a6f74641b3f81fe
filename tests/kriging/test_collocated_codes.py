"""A raster's code for no data is never taken for a collocated value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

COLLOCATED = bg.Collocated("b")


@pytest.mark.parametrize("code", [-9999, -32768, 65535, 255, float(np.finfo("float32").min)])
def test_a_code_is_refused_even_at_a_single_target(code, fixed_fit):
    target = pd.DataFrame({"x": [20.0], "y": [50.0], "b": [code]})
    with pytest.raises(bg.InputError, match=r"b is collocated, but holds .* code for a missing value"):
        fixed_fit.predict(target, neighbourhood=COLLOCATED)


def test_a_code_on_a_grid_is_named_before_the_transform_refuses_it(true_model, frame, samples_of):
    fit = bg.LMC(true_model.structures, transform="log").fit(samples_of(frame.assign(a=frame.a + 9, b=frame.b + 9)))
    grid = bg.Grid(x=[20, 60], y=[50], covariates={"b": [[8.0, -32768.0]]})
    with pytest.raises(bg.InputError, match=r"holds -32768 .* code for a missing value"):
        fit.predict(grid, neighbourhood=COLLOCATED)


def test_the_end_of_a_type_is_a_value_where_the_samples_lie_around_it(true_model, frame, samples_of):
    """The oracle is the same survey before it was moved there."""
    target = pd.DataFrame({"x": [20.0], "y": [50.0], "b": [-1.0]})
    plain = true_model.fit(samples_of(frame)).predict(target, neighbourhood=COLLOCATED)
    moved_fit = true_model.fit(samples_of(frame.assign(b=frame.b + 256)))
    moved = moved_fit.predict(target.assign(b=255.0), neighbourhood=COLLOCATED)
    assert_allclose(moved["mean"].sel(variate="a"), plain["mean"].sel(variate="a"))
