"""Least squares against gstat, the conditions for an optimum, and exact variograms."""

from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

METALS = ["Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"]
JURA = bg.Samples(bg.datasets.jura(METALS).to_frame().dropna(subset="Cd"), ["Xloc", "Yloc"], METALS)
VARIOGRAM = bg.variogram(JURA, np.r_[0, 0.15 * np.arange(1, 11) + 1e-4])
MODEL = bg.LMC([bg.Nugget(), bg.Spherical(name="local", range=0.2), bg.Spherical(name="regional", range=1.3)])


def sills(fit):
    return np.array([fit.idata["posterior"][f"{s.name}_sill"].values[0, 0] for s in fit.model.structures])


def basis(variogram, ranges=(0.2, 1.3)):
    scaled = np.minimum(np.nan_to_num(variogram["distance"].values) / np.reshape([1e-12, *ranges], (-1, 1, 1, 1)), 1)
    return 1.5 * scaled - 0.5 * scaled**3


@pytest.mark.parametrize("normed", [False, True])
@pytest.mark.parametrize(("method", "weights"), [(1, "pairs"), (6, "equal"), (7, "pairs-over-distance")])
def test_the_criterion_is_no_worse_than_gstats(method, weights, normed):
    theirs = np.zeros((3, 7, 7))
    for row in pd.read_csv(oracles.REFERENCE / "fit_lmc.csv").query(f"method == {method}").itertuples():
        i, j = (METALS.index(row.pair.split(".")[end]) for end in (0, -1))
        theirs[:, i, j] = theirs[:, j, i] = row.nugget, row.local, row.regional
    weight = {1: VARIOGRAM["pairs"], 6: 1, 7: VARIOGRAM["pairs"] / VARIOGRAM["distance"] ** 2}[method]
    weight = weight / (np.outer(*[np.var(JURA._table.values, axis=0)] * 2) if normed else 1)
    fit = MODEL.fit(JURA, method=bg.LeastSquares(VARIOGRAM, weights=weights, normed=normed))
    ours, theirs = (
        np.sum(weight * (VARIOGRAM["gamma"] - (basis(VARIOGRAM) * x[:, None]).sum(axis=0)) ** 2)
        for x in (sills(fit), theirs)
    )
    assert ours <= theirs
    assert fit.diagnostics.criterion == pytest.approx(ours)
    assert np.linalg.eigvalsh(sills(fit)).min() > -1e-10


@pytest.mark.parametrize("weights", ["inverse-lag", [5, 4, 3, 0, 1, 1, 2, 1]], ids=str)
def test_heterotopic_fits_meet_the_conditions_for_an_optimum(weights):
    samples = bg.datasets.jura(["Cd", "Co", "Ni", "Zn"])
    variogram = bg.variogram(samples, np.linspace(0, 1.6, 9))
    settings = bg.LeastSquares(variogram, weights=weights, power=1.5)
    for each, weight in (
        (settings, np.arange(1, 9) ** -1.5 if weights == "inverse-lag" else np.array(weights)),
        (replace(settings, weights="pairs"), None),
    ):
        found, scale = sills(MODEL.fit(samples, method=each)), np.outer(*[np.nanstd(samples._table.values, axis=0)] * 2)
        weight = variogram["pairs"].values if weight is None else weight[:, None, None] * np.ones((4, 4))
        misfit = ((basis(variogram) * found[:, None]).sum(axis=0) - variogram["gamma"].values) / scale
        slope = (basis(variogram) * weight * misfit).sum(axis=1) / weight.sum(axis=0).max()
        assert np.linalg.eigvalsh(slope).min() > -1e-6
        assert_allclose(slope @ (found / scale), 0, atol=1e-6)
        assert np.abs(slope).max() > 1e-4


def test_ranges_and_anisotropy_are_recovered_from_exact_variograms(samples_of):
    samples, nugget = samples_of(oracles.simulated_frame(0, 200)), bg.Nugget(sill=oracles.NUGGET)
    short = bg.Spherical(name="u", sill=[[0.5, -0.1], [-0.1, 0.3]], range=12)
    truth = bg.LMC(
        [nugget, short, bg.Spherical(name="v", sill=oracles.SILL, range=45, azimuth=60, ratio=0.6)]
    ).coregionalization(["a", "b"])
    variogram = bg.variogram(samples, azimuth=[0, 45, 90, 135])
    for index, angle in enumerate(np.radians([0, 45, 90, 135])):
        variogram["distance"][index] = variogram["lag"]
        variogram["gamma"][index] = truth.variogram(np.outer(variogram["lag"], [np.sin(angle), np.cos(angle)])).values[
            0, 0
        ]
    model = bg.LMC([nugget, bg.Spherical(name="u"), bg.Spherical(name="v", ratio="free")])
    found = model.fit(samples, method=bg.LeastSquares(variogram)).coregionalization.parameters
    for name, value in truth.parameters.items():
        assert_allclose(found[name], value, rtol=0.01)


def test_it_is_an_ordinary_fit_of_one_draw_whatever_the_units(frame, samples_of, tmp_path):
    model = bg.LMC([bg.Nugget(), bg.Exponential()], mean=bg.Mean(drift="x"))
    fit = model.fit(samples_of(frame), method="wls")
    fit.save(tmp_path / "f.nc")
    assert "Least squares" in repr(bg.load(tmp_path / "f.nc"))
    reach = fit.idata["posterior"]["exponential_range"].item()
    fixed = replace(model, structures=[bg.Nugget(sill=sills(fit)[0]), bg.Exponential(sill=sills(fit)[1], range=reach)])
    assert_allclose(fit.predict(frame + 1)["sd"], fixed.fit(samples_of(frame)).predict(frame + 1)["sd"])
    other = model.fit(samples_of(frame.assign(x=1e3 * frame.x, y=1e3 * frame.y, a=1e-4 * frame.a)), method="wls")
    assert_allclose(sills(other) / np.outer([1e-4, 1], [1e-4, 1]), sills(fit), atol=2e-3)


def test_ranks_zeros_and_a_power_variogram_are_kept(frame, samples_of):
    model = bg.LMC([bg.Nugget(sill=[["free", 0], [0, "free"]]), bg.Exponential(rank=1, range=30), bg.Power()])
    found = sills(model.fit(samples_of(frame), method="wls"))
    assert found[0, 0, 1] == 0 < found[0].trace()
    assert np.linalg.matrix_rank(found[1], 1e-10) == 1


def test_perfectly_correlated_variables_get_valid_matrices_and_a_warning(frame, samples_of):
    with pytest.warns(bg.ReliabilityWarning, match="cannot cokrige"):
        fit = bg.LMC().fit(samples_of(frame.assign(a=100 - 2 * frame.b)), method="wls")
    assert_allclose(sills(fit), sills(fit)[:, 1:, 1:] * [[4, -2], [-2, 1]], atol=1e-9)
    assert np.linalg.eigvalsh(sills(fit)).min() > -1e-12 < 0.1 < sills(fit).max()


def test_what_variograms_cannot_show_is_refused(frame, samples_of):
    for model, data, method, message in [
        (bg.BMC(), frame, "wls", "plain LMC"),
        (bg.LMC(), frame.assign(b=frame.b.where(frame.a.isna())), "wls", "a, b has pairs in only 0 lag classes"),
        (bg.LMC(), frame.assign(b=frame.b.astype(object).mask(frame.b < -2, "<-2")), "wls", "censored"),
        (bg.LMC(transform={"a": "log"}), frame, bg.LeastSquares(bg.variogram(samples_of(frame))), "model's scale"),
        (bg.LMC(), frame.assign(x=frame.x / 1e3), bg.LeastSquares(bg.variogram(samples_of(frame))), "these samples"),
        (bg.LMC(), frame, bg.LeastSquares(bg.variogram(samples_of(frame), 3)), "fewer values"),
        (bg.LMC(), frame, bg.LeastSquares(weights=[1, 2]), "each of the 15"),
        (bg.LMC([bg.Cubic(ratio="free")]), frame, bg.LeastSquares(bg.variogram(samples_of(frame))), "one direction"),
    ]:
        with pytest.raises(bg.InputError, match=message):
            model.fit(samples_of(data), method=method)


def test_what_the_variograms_leave_open_is_said(frame, samples_of):
    for model, data, message in [
        (
            bg.LMC([bg.Nugget(), bg.Spherical()]),
            frame.assign(a=frame.a + frame.x, b=frame.b + frame.y),
            "does not level off",
        ),
        (bg.LMC([bg.Nugget(), bg.Spherical(range=0.01)]), frame, "under the first lag"),
    ]:
        with pytest.warns(bg.ReliabilityWarning, match=message):
            fit = model.fit(samples_of(data), method="wls")
        assert fit.idata["posterior"]["spherical_range"] < 1000
        assert fit.coregionalization.intrinsic_correlation().verdict is None
