"""Factor analyses and diagonalisation, against the papers and their defining properties."""

import dense
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.stats import special_ortho_group

import bayesgeo as bg

ROOTS = np.random.default_rng(0).normal(size=(3, 5, 5))
SILLS, NAMES = ROOTS @ ROOTS.mT, list("abcde")


def model_of(sills):
    kinds = [bg.Spherical(name=f"s{i}", sill=sill, range=20 * 3**i) for i, sill in enumerate(sills[1:])]
    return bg.LMC([bg.Nugget(sill=sills[0]), *kinds])


def analysed(sills):
    return model_of(sills).coregionalization(NAMES[: len(sills[0])])


def test_brilons_regional_axes_explain_50_and_37_percent():
    regional, sd = np.array([[1, -0.36, 0.42], [-0.36, 1, 0.11], [0.42, 0.11, 1]]), np.array([3, 40, 7])
    found = (
        analysed([np.eye(3), regional * np.outer(sd, sd)])
        .principal_components(normed=True)
        .squeeze()
        .sel(structure="s0")
    )
    assert_allclose(found["explained"][:2], [0.50, 0.37], atol=0.005)
    assert_allclose(
        [found["correlation"], found["factor_correlation"].values @ found["factor_correlation"].values.T],
        [regional] * 2,
    )
    assert found["factor_correlation"][0, 0] * found["factor_correlation"][1, 0] < 0


def test_rivoirard_3_1_4():
    def sill(third):
        return [[100, -40, -30], [-40, 25, 6], [-30, 6, third]]

    for third, rank in ((17, 3), (13, 2)):
        assert np.count_nonzero(analysed([sill(third)]).principal_components()["explained"]) == rank
    with pytest.raises(bg.InputError, match="not positive semi-definite"):
        bg.Spherical(sill=sill(10))


def pair(first, second, cross):
    return [[first, cross], [cross, second]]


def test_rivoirard_3_1_5_and_3_2_4():
    for nugget, intrinsic in ((0, False), (21.6, True), (18, False)):
        assert analysed([pair(36, 36, nugget), pair(64, 64, 38.4)]).intrinsic_correlation().verdict is intrinsic
    for valid in (pair(64, 64, 38.4), pair(16, 25, 12), pair(4, 0, 0), pair(4, 9, -3)):
        assert_allclose(analysed([valid]).variogram([1]).squeeze(), valid)
    for invalid in (pair(64, 16, 38.4), pair(0, 25, 12), pair(4, 25, 12)):
        with pytest.raises(bg.InputError, match="not positive semi-definite"):
            bg.Spherical(sill=invalid)


@pytest.mark.parametrize("normed", ["total", True, False])
@pytest.mark.parametrize("varimax", [None, 3])
def test_loadings_give_back_the_sills(normed, varimax):
    found = analysed(SILLS).principal_components(normed=normed, varimax=varimax).squeeze()
    assert_allclose(found["loading"].values @ found["loading"].values.mT, SILLS, atol=1e-10)
    assert_allclose(found["explained"].sum("factor"), 1)
    if normed is False and not varimax:
        assert_allclose(found["explained"] * np.trace(SILLS.T)[:, None], np.linalg.eigvalsh(SILLS)[:, ::-1])


def test_varimax_beats_any_other_rotation_and_maps_the_same_components(samples_of):
    loading = analysed(SILLS).principal_components(normed=False, varimax=3)["loading"].values[0, 0, 1, :, :3]
    others = loading @ special_ortho_group.rvs(3, 3000, random_state=0)
    assert (loading**2).var(axis=0).sum() > (others**2).var(axis=1).sum(axis=1).max()
    frame = oracles.simulated_frame(0)
    fit = dense.families()["LMC"].fit(samples_of(frame))
    turned = fit.factors(frame[:3], varimax=2)
    parts = fit.components(frame[:3])["mean"].drop_sel(structure="mean")
    assert_allclose((turned["loading"] * turned["mean"]).sum("factor").transpose(*parts.dims), parts)


def test_canonical_and_redundancy_analysis_solve_their_eigenproblems():
    sd = np.sqrt(np.diag(SILLS[1]))
    r = SILLS[1] / np.outer(sd, sd)
    xx, xy, yy = r[:3, :3], r[:3, 3:], r[3:, 3:]
    squares, weights = (x[..., :0:-1] for x in eigh(xy @ np.linalg.solve(yy, xy.T), xx))
    found = analysed(SILLS).canonical(list("abc"), list("de")).squeeze().sel(structure="s0")
    assert_allclose(found["canonical_correlation"] ** 2, squares)
    assert_allclose(abs(found["factor_correlation"][:3]), abs(xx @ weights))
    assert_allclose(
        xy.T @ np.linalg.solve(xx, found["factor_correlation"][:3].values),
        found["factor_correlation"][3:] * found["canonical_correlation"],
    )
    found = analysed(SILLS).redundancy(list("abc"), list("de")).squeeze().sel(structure="s0")
    assert_allclose(found["explained"], eigh(xy @ xy.T, xx)[0][:0:-1] / 2)
    assert_allclose((found["factor_correlation"][3:] ** 2).mean("variate"), found["explained"])
    with pytest.raises(bg.InputError, match="listed twice"):
        analysed(SILLS).canonical(["a", "b"], "b")


def test_cokriging_diagonalisable_isotopic_data_is_kriging_the_factors():
    rng, frame, targets = np.random.default_rng(1), oracles.simulated_frame(0), oracles.simulated_frame(1, 5)
    mixing, frame[NAMES[:3]] = rng.normal(size=(3, 3)) * [[1], [100], [0.01]], rng.normal(size=(60, 3))
    model = model_of([mixing * diagonal @ mixing.T for diagonal in rng.uniform(size=(3, 3))])
    found = model.coregionalization(NAMES[:3]).diagonalisation().squeeze()
    assert found["off_diagonal"] < 1e-20
    scores, each = frame[NAMES[:3]].to_numpy() @ found["weight"].values, []
    for score, sills in zip(scores.T, found["diagonal"].values.T, strict=True):
        each.append(
            dense.flat(model_of(sills).fit(bg.Samples(frame.assign(f=score), ["x", "y"], "f")).predict(targets))
        )
    (means, variances), loading = np.swapaxes(each, 0, 1), found["loading"].values
    whole = model.fit(bg.Samples(frame, ["x", "y"], NAMES[:3])).predict(targets)
    assert_allclose([whole["mean"], whole["sd"] ** 2], [loading @ means, loading**2 @ variances], rtol=1e-7)


def test_near_diagonalisation_leaves_less_than_any_rotation_of_it():
    found = analysed(SILLS[:, :3, :3]).diagonalisation().squeeze()
    weights = found["weight"].values @ np.r_[[np.eye(3)], special_ortho_group.rvs(3, 2000, random_state=0)]
    squares = (weights.mT[:, None] @ SILLS[:, :3, :3] @ weights[:, None]) ** 2
    left = (squares * (1 - np.eye(3))).sum(axis=(1, 2, 3)) / squares.sum(axis=(1, 2, 3))
    assert 1e-4 < found["off_diagonal"] == pytest.approx(left.min())
    assert analysed(SILLS[:2]).diagonalisation()["off_diagonal"] < 1e-20


def test_autocorrelation_factors_are_uncorrelated_at_two_lags(samples_of):
    model, data = analysed(SILLS), bg.variogram(samples_of(oracles.simulated_frame(0, 200, missing=0)))
    for found, total, gamma in [
        (model.autocorrelation_factors(15).squeeze(), SILLS.sum(axis=0), model.variogram([15]).squeeze()),
        (bg.structural.autocorrelation_factors(data, 2), data["variance"], data["gamma"][2]),
    ]:
        weights = found["weight"].values
        assert_allclose(weights.T @ np.array(total) @ weights, np.eye(len(weights)), atol=1e-10)
        assert_allclose(weights.T @ gamma.values @ weights, np.diag(1 - found["autocorrelation"]), atol=1e-10)
        assert (np.diff(found["autocorrelation"]) < 0).all()
    near = bg.structural.diagonalisation(data)
    assert_allclose(near["diagonal"], np.einsum("if,lij,jf->lf", near["weight"], data["gamma"], near["weight"]))


def test_posterior_factors_point_one_way(fit):
    model = fit.coregionalization
    for found in (
        model.principal_components().sel(structure="exponential"),
        model.diagonalisation(),
        model.autocorrelation_factors(10),
        model.canonical("a", "b").sel(variate=["a"]),
    ):
        axes = found["factor_correlation"]
        assert ((axes * axes.mean(["chain", "draw"])).sum("variate") > 0).mean() > 0.99


def test_clusters_find_two_zones(fit, true_model, samples_of):
    frame = oracles.simulated_frame(0, 150).pipe(lambda f: f.assign(a=f.a + 8 * (f.x > 50), b=f.b + 8 * (f.x > 50)))
    found = true_model.fit(samples_of(frame)).clusters(frame, 2)
    assert (found["zone"].values == 1 + (frame.x > 50)).mean() > 0.98
    uncertain = fit.clusters(bg.Grid.around(fit.samples, 10), 3)["membership"]
    assert_allclose(uncertain.sum("cluster"), 1)
    assert 0.3 < uncertain.max("cluster").min() < 0.9
    with pytest.raises(bg.InputError, match="Ask for fewer"):
        fit.clusters(frame[:2], 3)
