"""Dispersion covariances against published tables, closed forms and identities."""

import dense
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesgeo as bg

MARICOPA = bg.read_model("maricopa").coregionalization(["clay", "sand", "silt"])
MODELS = {name: model.coregionalization(["a", "b"]) for name, model in dense.families().items()}
UPPER = np.triu_indices(3, 1)


@pytest.mark.parametrize(
    ("side", "row"),
    [
        (50, [0.25625, 0.10683, -0.9448, 0.5808, -0.8009, 2.5604]),
        (150, [0.66216, 0.31306, -0.9258, 0.6320, -0.8616, 2.6192]),
        (365, [0.91580, 0.66216, -0.9002, 0.6092, -0.8760, 2.5970]),
        (2000, [0.99660, 0.98105, -0.8789, 0.5858, -0.8828, 2.5725]),
    ],
)
def test_the_maricopa_table(side, row):
    found = MARICOPA.dispersion(domain=side).squeeze()
    assert_allclose(found["by_scale"][1:, 0, 0] / [15.336, 1.918], row[:2], atol=2e-5)
    assert_allclose([*found["correlation"].values[UPPER], found["eigenvalues"][0]], row[2:], atol=1e-3)


def test_rivoirard_2_9_3():
    model = bg.read_model("lead-zinc-silver").coregionalization(["Pb", "Zn", "Ag"], 3)
    found = model.dispersion(1e5, [0, 1]).squeeze()["correlation"].values
    assert_allclose(found[:, *UPPER], [[0.419, 0.415, 0.455], [0.600, 0.597, 0.731]], atol=6e-4)


@pytest.mark.parametrize(("ndim", "mean_distance"), [(1, 1 / 3), (2, 0.5214054332), (3, 0.6617071823)])
def test_a_linear_variogram_gives_the_mean_distance(ndim, mean_distance):
    model = bg.LMC([bg.Power(sill=2, exponent=1)]).coregionalization("a", ndim)
    assert model.dispersion(7)["covariance"].item() == pytest.approx(14 * mean_distance, rel=1e-6)
    segment = np.eye(ndim)[-1]
    assert model.dispersion(9 * segment, 3 * segment)["covariance"].item() == pytest.approx(4)
    assert model.variogram([10 * segment], 3 * segment).item() == pytest.approx(2 * (10 - 1))


@pytest.mark.parametrize("family", MODELS)
def test_dispersion_and_regularisation_match_quadrature(family):
    def mean(size, apart=(0, 0)):
        boxes = [[dense.box(i, centre, size, 20) for i in range(2)] for centre in (apart, (0, 0))]
        found = dense.covariance(dense.families()[family], *boxes)
        return (found + found.T) / 2

    assert_allclose(
        MODELS[family].dispersion([40, 25], [10, 5])["covariance"].squeeze(), mean([10, 5]) - mean([40, 25]), atol=2e-3
    )
    assert_allclose(
        MODELS[family].variogram([[6, 9]], [10, 5]).squeeze(), mean([10, 5]) - mean([10, 5], (6, 9)), atol=2e-3
    )


@pytest.mark.parametrize("family", MODELS)
def test_kriges_additivity(family):
    found = MODELS[family].dispersion([[20], [90]], [[0], [20]]).squeeze()
    for name in ("covariance", "by_scale"):
        assert_allclose(found[name][0, 1], found[name][0, 0] + found[name][1, 1], atol=1e-14)
    assert np.linalg.eigvalsh(found["covariance"]).min() >= 0
    assert found["correlation"][1, 0].isnull().all()


def test_under_intrinsic_correlation_nothing_depends_on_support_or_domain():
    structures = [bg.Nugget(sill=0.3 * oracles.SILL), bg.Spherical(sill=oracles.SILL, range=30, ratio=0.4)]
    found = (
        bg.LMC(structures)
        .coregionalization(["a", "b"])
        .dispersion([[8, 8], [30, 60], [900, 9]], [[0, 0], [2, 0], [4, 4]])
    )
    for name in ("correlation", "eigenvalues", "eigenvectors"):
        assert_allclose(found[name].std(["domain", "support"]), 0, atol=1e-12)
    assert_allclose(found["correlation"][..., 0, 1], 0.6 / np.sqrt(0.8))


def test_eigenvectors_stay_continuous_where_eigenvalues_cross():
    structures = [bg.Nugget(sill=[[1, 0.8], [0.8, 1]]), bg.Spherical(sill=[[3, -2], [-2, 3]], range=100)]
    found = bg.LMC(structures).coregionalization(["a", "b"]).dispersion(np.geomspace(500, 1, 30)).squeeze()
    assert_allclose(found["eigenvectors"].std("domain"), 0, atol=1e-12)
    assert_array_equal(found["eigenvalues"].argmax("factor")[[0, -1]], [1, 0])


def test_a_posterior_keeps_its_draws(fit):
    found = fit.coregionalization.dispersion(domain=(100, 50), support=5)
    assert found["covariance"].dims == ("chain", "draw", "variate", "variate2")
    assert_allclose(found["eigenvalues"].sum("factor"), 2)
    assert (found["eigenvectors"].sel(factor=1) > 0).all()


def test_a_support_larger_than_its_domain_is_refused_or_marked():
    for domain, support in [(50, 60), ([100, 10], 20), (0, None), (-5, None)]:
        with pytest.raises(bg.InputError, match="domain"):
            MARICOPA.dispersion(domain, support)
    found = MARICOPA.dispersion([30, 60, 90], 50)
    for field in found.values():
        assert_array_equal(field.isnull().any([dim for dim in field.dims if dim != "domain"]), [True, False, False])


def test_the_hull_is_reached_only_by_perfect_correlation(true_model):
    perfect = bg.LMC([bg.Nugget(sill=[[1, 2], [2, 4]]), bg.Cubic(sill=[[9, 3], [3, 1]], range=30)])
    for model, reached in ((perfect, True), (true_model, False)):
        found = model.coregionalization(["a", "b"])
        assert np.allclose(found.hull([5, 50]), found.variogram([5, 50])) == reached
    assert perfect.coregionalization(["a", "b"]).codispersion([50])[..., 0, 1].item() == pytest.approx(5 / np.sqrt(50))


def test_cusps_away_from_lag_zero_are_resolved():
    def mean(side, lag):
        """Of exp(-|h|) between two segments, by differences of its second integral."""
        ends = np.abs(lag + np.array([side, 0, -side]))
        return (np.exp(-ends) + ends) @ [1, -2, 1] / side**2

    lags, model = [10, 100, 300, 700, 1500], bg.LMC([bg.Exponential(sill=1, range=3)]).coregionalization("a", 1)
    assert_allclose(model.variogram(lags, 1000).squeeze(), [mean(1000, 0) - mean(1000, lag) for lag in lags], rtol=1e-6)
    delayed = bg.LMC([bg.Exponential(sill=[[1, 0.9], [0.9, 1]], range=3, delay=[0, 70])]).coregionalization(
        ["a", "b"], 1
    )
    assert delayed.dispersion(1000, 100)["covariance"][0, 0, 0, 1] == pytest.approx(
        0.9 * (mean(100, 70) - mean(1000, 70))
    )


def test_rectangles_of_one_length_have_labels_of_their_own():
    assert list(MARICOPA.dispersion([[100, 4], [100, 25], [100, 100]])["domain"].round(9)) == [20, 50, 100]


def test_a_list_of_two_sizes_is_one_box_and_says_so(true_model):
    model = true_model.coregionalization(["a", "b"])
    with pytest.warns(UserWarning, match=r"taken for one box.*\[\[50\], \[150\]\]"):
        from_list = model.dispersion([50, 150])
    assert from_list.identical(model.dispersion((50, 150)))
