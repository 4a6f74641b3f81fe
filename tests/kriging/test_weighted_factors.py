import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg

GRID, FAR = bg.Grid(x=[10, 40], y=[20, 60, 70]), bg.Grid(x=[1e9], y=[1e9])


def test_min_max_factors_are_weighted_sums_of_the_components(fixed_fit):
    analysis = fixed_fit.coregionalization.autocorrelation_factors(10)
    parts = fixed_fit.components(GRID)["mean"].drop_sel(structure="mean").sum("structure")
    found = fixed_fit.factors(GRID, of=analysis)
    assert_allclose(found["mean"], xr.dot(analysis["weight"].squeeze(), parts, dim="variate"))
    assert len(bg.plot.factors(found).axes) == 8
    assert len(bg.plot.factors(found.sel(factor=1)).axes) == 4


@pytest.mark.parametrize(("method", "groups"), [("canonical", [1, 2]), ("redundancy", [1])])
def test_each_draw_has_factors_of_unit_variance(method, groups, fit):
    found = fit.factors(FAR, of=getattr(fit.coregionalization, method)("b", "a"), draws=20)
    assert found["group"].values.tolist() == groups
    assert_allclose(found["sd"], 1)


def test_the_weights_of_canonical_factors_give_their_correlation():
    sill = np.cov(np.random.default_rng(0).normal(size=(4, 9)) * [[1], [2], [3], [4]])
    found = (
        bg.LMC([bg.Cubic(sill=sill, range=1)])
        .coregionalization(list("abcd"))
        .canonical(["a", "b"], ["c", "d"])
        .squeeze()
    )
    first, second = np.split(found["weight"].to_numpy(), 2)
    assert_allclose(first.T @ sill[:2, 2:] @ second, np.diag(found["canonical_correlation"]), atol=1e-12)
    assert_allclose(sill[:2, :2] @ first / np.sqrt(np.diag(sill))[:2, None], found["factor_correlation"][:2])


def test_factors_of_another_fit_are_refused(fit, fixed_fit):
    with pytest.raises(bg.InputError, match="not those of this fit"):
        fixed_fit.factors(GRID, of=fit.coregionalization.canonical("a", "b"))
    for foreign in (bg.LMC([bg.Cubic(name=name, sill=np.eye(2) + 1, range=9)]) for name in ("other", "exponential")):
        with pytest.raises(bg.InputError, match="not those of this fit"):
            fixed_fit.factors(GRID, of=foreign.coregionalization(["a", "b"]).canonical("a", "b"))
    with pytest.raises(bg.InputError, match="not those of this fit"):
        fixed_fit.factors(GRID, of=bg.structural.autocorrelation_factors(fixed_fit.variogram(4)))
