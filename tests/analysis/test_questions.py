"""The direct answers, and transfer functions."""

from dataclasses import replace

import numpy as np
import oracles
import pytest
import xarray as xr

import bayesgeo as bg

A, NAMES = oracles.SILL, ["a", "b"]


def fixed(model, ndim=1):
    return model.coregionalization(NAMES, ndim)


@pytest.mark.parametrize(
    ("nugget", "verdict"),
    [(A / 4, True), (oracles.NUGGET, False), (A * np.outer([1, 0.3], [1, 0.3]), False)],
    ids=["proportional", "other correlation", "same correlation, other shares"],
)
def test_correlation_is_intrinsic_only_if_sills_are_proportional(nugget, verdict):
    model = bg.LMC([bg.Nugget(sill=nugget), bg.Cubic(sill=A, range=1)])
    assert fixed(model).intrinsic_correlation().verdict is verdict


def test_a_posterior_answer_summarises_its_draws(fit):
    answer, posterior = fit.coregionalization.intrinsic_correlation(0.8), fit.idata["posterior"]
    difference = (posterior["nugget_correlation"] - posterior["exponential_correlation"])[..., 0, 1]
    expected = [*np.quantile(difference, [0.5, 0.1, 0.9]), (difference > 0).mean()]
    np.testing.assert_allclose(answer.table.loc["correlation of a and b: nugget minus exponential"], expected)


def test_draws_on_both_sides_of_zero_cannot_tell():
    models = [fixed(bg.BMC([bg.Cubic(sill=A + np.array([[0, -b], [b, 0]]), range=5, shift=2)])) for b in (0.5j, -0.4j)]
    mixed = replace(models[0], parameters=xr.concat([model.parameters for model in models], "draw"))
    assert "The data cannot tell." in str(mixed.asymmetry())


def test_asymmetry_is_found_at_the_delay():
    answer = fixed(bg.LMC([bg.Spherical(sill=A, range=2, delay=[[0, 0], [7, -3]])]), 2).asymmetry()
    assert answer.verdict
    assert answer.table.loc["odd part of b with a at lag (7, -3)", "median"] == pytest.approx(0.6 / np.sqrt(0.8) / 2)
    assert fixed(bg.BMC([bg.Spherical(sill=A, range=2, shift=1)])).asymmetry().verdict is False


def test_only_the_symmetric_part_of_a_cross_sill_counts():
    structures = [bg.Exponential(name="u", sill=A, range=1), bg.Exponential(name="v", sill=4 * A, range=3)]
    answer = fixed(bg.LCCM(structures, cross={"u/v": 1.4 * A})).scale_correlation()
    assert answer.verdict
    assert answer.table.loc["u with v: a", "median"] == pytest.approx(0.7)
    assert fixed(bg.LCCM(structures, cross={"u/v": [[0, 0.5], [-0.5, 0]]})).scale_correlation().verdict is False


def test_a_question_that_the_model_settles_by_construction_is_refused(fixed_fit):
    for question, remedy in {"asymmetry": "fit a BMC", "scale_correlation": "Fit an LCCM"}.items():
        with pytest.raises(bg.InputError, match=remedy):
            getattr(fixed_fit.coregionalization, question)()
    with pytest.raises(bg.InputError, match="by construction"):
        fixed(bg.LMC([bg.Nugget(sill=A)])).intrinsic_correlation()


def test_the_transfer_function_of_two_exponentials_on_a_line():
    structures = [
        bg.Exponential(name="u", sill=2, range=3),
        bg.Exponential(name="v", sill=8, range=12, component_delay=1.5),
    ]
    model, frequency = bg.LCCM(structures, cross={"u/v": 3}).coregionalization("z", 1), np.array([0, 0.01, 0.3])
    result, w = model.transfer("u", "v", frequency).squeeze(), 2 * np.pi * frequency
    spectra = [a / (a * a + w * w) for a in (1, 0.25)]
    np.testing.assert_allclose(result["gain"], 1.5 * np.sqrt(spectra[1] / spectra[0]))
    np.testing.assert_allclose(result["phase"], -1.5 * w)
    np.testing.assert_allclose(result["coherence"], 9 / 16)
    back = model.transfer("v", "u", frequency).squeeze()
    np.testing.assert_allclose(result["gain"] * back["gain"], 9 / 16)


def test_under_anisotropy_a_frequency_counts_by_the_range_along_it():
    def gain(frequencies, **anisotropy):
        structures = [bg.Gaussian(name=name, sill=1, range=r, **anisotropy) for name, r in (("u", 2), ("v", 4))]
        return bg.LCCM(structures, cross={"u/v": 0.5}).coregionalization("z").transfer("u", "v", frequencies)["gain"]

    np.testing.assert_allclose(gain([[0.1, 0], [0, 0.2]], azimuth=90, ratio=0.5), gain([0.1, 0.1]))


def test_only_the_leading_variable_of_a_residual_model_is_self_krigeable():
    structures = [bg.Nugget(sill=np.diag([1, 0.1])), bg.Cubic(sill=np.diag([0.5, 2]), range=9)]
    model = bg.LMC(structures, relations=[bg.Residual("b", "a", 0.8)]).coregionalization(["a", "b"])
    assert [model.self_krigeability(name).verdict for name in "ab"] == [True, False]
