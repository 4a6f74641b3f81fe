"""Leaving out sites, holes and groups, against systems that are solved without them."""

import numpy as np
import oracles
import pandas as pd
import pytest
import surveys
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.problem.geometry.holes import hole_numbers


@pytest.fixture(scope="module")
def wells(true_model, samples_of):
    """Twenty wells in four fields, each read three times."""
    rng = np.random.default_rng(0)
    frame = oracles.simulated_frame(0, 20, missing=0).assign(
        well=lambda rows: "W" + rows.index.astype(str), field=np.arange(20) % 4
    )
    frame = frame.loc[frame.index.repeat(3)].reset_index(drop=True)
    frame[["a", "b"]] += rng.normal(0, 0.3, (60, 2))
    return true_model.fit(samples_of(frame))


@pytest.mark.parametrize(("by", "column"), [("site", "well"), ("well", "well"), ("field", "field")])
def test_a_fold_is_predicted_from_a_fit_without_it(by, column, wells, samples_of):
    frame = wells.samples.to_frame()
    found = wells.cross_validate(by)
    assert len(np.unique(found["fold"])) == frame[column].nunique()
    is_out = frame[column] == frame[column][10]
    expected = wells.model.fit(samples_of(frame[~is_out])).predict(frame[is_out])
    own = found.isel(observation=is_out.to_numpy()[found["row"]])
    for field in ("median", "upper"):
        assert_allclose(own[field], expected[field].to_numpy().ravel(), rtol=1e-6)


def test_the_default_warns_of_replicates_and_the_report_leaves_them_out(wells, tmp_path):
    with pytest.warns(bg.ReliabilityWarning, match=r'about \d\d% smaller than at a new site. Use by="site"'):
        wells.cross_validate()
    wells.report(tmp_path / "report.html", wells.samples.to_frame()[:3])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Each site, with all its samples, was left out" in page
    assert "flatter" not in page


def test_a_site_is_left_out_at_all_times():
    days = pd.date_range("2024-01-01", periods=4)
    frame = pd.DataFrame({"x": np.repeat([0.0, 5, 9], 4), "y": 0.0, "date": np.tile(days, 3), "a": np.arange(12.0)})
    fit = bg.LMC([bg.Nugget(sill=0.1), bg.Exponential(sill=1, range=20)]).fit(
        bg.Samples(frame, ["x", "y", "date"], "a")
    )
    assert fit.cross_validate("site")["fold"].to_numpy().tolist() == [0] * 4 + [1] * 4 + [2] * 4


@pytest.mark.parametrize("ndim", [2, 3])
def test_inclined_holes_are_found_without_their_column(ndim):
    rng = np.random.default_rng(0)
    collars = np.c_[40.0 * np.arange(9), rng.uniform(0, 100, (9, ndim - 1))]
    headings = np.c_[rng.normal(0, 0.2, (9, ndim - 1)), -np.ones(9)]
    places = (collars[:, None] + np.arange(30)[:, None] * headings[:, None]).reshape(-1, ndim)
    assert pd.factorize(hole_numbers(places))[0].tolist() == np.repeat(np.arange(9), 30).tolist()


def test_lines_are_not_joined_by_the_tie_lines_that_cross_them():
    along = np.arange(0, 1000, 5.0)
    lines = [(x, y) for y in range(0, 1000, 100) for x in along]
    ties = [(x, y) for x in (250, 750) for y in along]
    number = hole_numbers(np.array(lines + ties))[: len(lines)].reshape(10, -1)
    assert len(set(number[:, 100])) == 10
    assert (number[:, 60:140] == number[:, [100]]).all()


def test_replicates_that_were_located_afresh_are_one_site(wells, samples_of):
    frame = wells.samples.to_frame()
    fit = wells.model.fit(samples_of(frame.assign(x=frame["x"] + 0.01 * (frame.index % 3))))
    assert_allclose(fit.cross_validate("site")["rmse"], wells.cross_validate("site")["rmse"], rtol=0.01)
    with pytest.warns(bg.ReliabilityWarning, match='by="site"'):
        fit.cross_validate()


def test_scattered_sites_and_a_square_grid_have_no_holes():
    assert hole_numbers(np.random.default_rng(0).uniform(size=(500, 2))) is None
    assert hole_numbers(np.argwhere(np.ones((20, 20))).astype(float)) is None
    assert hole_numbers(bg.datasets.jura()._table.places) is None


def test_the_default_warns_of_neighbours_down_a_hole():
    case = surveys.CASES["dipping"]()
    samples = bg.Samples(case.table.drop(columns="hole"), case.axes, case.variables)
    with pytest.warns(bg.ReliabilityWarning, match='by="hole"'):
        case.model.fit(samples).cross_validate()


def test_a_column_with_a_gap_or_a_single_group_is_refused(wells, samples_of):
    frame = wells.samples.to_frame()
    fit = wells.model.fit(samples_of(frame.assign(well=frame["well"].mask(frame.index == 7), one="all")))
    with pytest.raises(bg.InputError, match=r"well is missing \(row 7\)"):
        fit.cross_validate("well")
    with pytest.raises(bg.InputError, match="lie in one group"):
        fit.cross_validate("one")


def test_one_wild_fold_is_named(frame):
    frame.loc[17, "b"] += 12
    with pytest.warns(bg.ReliabilityWarning, match="row 17"):
        fit = bg.LMC([bg.Nugget(), bg.Exponential(sill=0.8, range=30)]).fit(bg.Samples(frame, ["x", "y"], "b"), seed=0)
    with pytest.warns(bg.ReliabilityWarning, match=r"Leaving out 1 of the 60 samples.*row 17, k = "):
        fit.cross_validate()
