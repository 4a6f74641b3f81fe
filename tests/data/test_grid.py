import numpy as np
import pandas as pd
import pytest

import bayesgeo as bg


def test_a_grid_around_samples_covers_them_on_round_numbers():
    samples = bg.Samples(pd.DataFrame({"e": [0.31, 1.0], "n": [-2.2, 3.0], "a": [1, 2]}), ["e", "n"], "a")
    grid = bg.Grid.around(samples, spacing=(0.1, 2))
    np.testing.assert_allclose(grid.axes["e"], np.arange(3, 11) / 10)
    np.testing.assert_allclose(grid.axes["n"], [-4, -2, 0, 2, 4])
    near = bg.Grid.around(samples, spacing=(0.1, 2), within=0.21).to_frame()
    np.testing.assert_allclose(near, [[0.3, -2]])


def test_the_jura_nodes_come_back_from_their_grid():
    grid = bg.datasets.jura_grid()
    assert len(grid.to_frame()) == 5957
    np.testing.assert_allclose(np.diff(grid.axes["Xloc"]), 0.05)


def test_maps_on_a_grid_equal_predictions_at_its_nodes_whatever_the_order_of_axes(fixed_fit):
    mask = np.array([[True, True], [False, True], [True, True]])
    maps = fixed_fit.predict(bg.Grid(y=[50, 20], x=[10, 30, 70], mask=mask))
    point = fixed_fit.predict(pd.DataFrame({"x": [70], "y": [20]}, index=["well"]))
    assert maps["mean"].dims == ("variate", "y", "x")
    np.testing.assert_allclose(maps["mean"].sel(x=70, y=20), point["mean"].sel(point="well"))
    assert maps["mean"].isnull().sum() == maps["mean"].sel(x=30, y=50).isnull().sum() == 2


MESH = np.meshgrid([0.0, 1, 2], [0.0, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bg.Grid(x=MESH[0], y=MESH[1]), r"axis x has shape \(2, 3\), like a mesh"),
        (lambda: bg.Grid(*MESH), "not a mesh"),
        (lambda: bg.Grid(x=MESH[0].ravel(), y=MESH[1].ravel()), "flattened mesh"),
        (lambda: bg.Grid(x=[0, np.nan]), "coordinate x is missing"),
        (lambda: bg.Grid(x=[0, 1], y=[0, 1, 2], mask=np.ones((2, 3))), r"shape \(3, 2\)"),
        (lambda: bg.Grid.around(bg.datasets.meuse(), 0.05), "larger spacing"),
        (lambda: bg.Grid.around(bg.datasets.meuse(), -1), "positive number"),
        (lambda: bg.Grid.from_nodes(pd.DataFrame({"x": [0, 1, 2.4]}), "x"), "not evenly spaced"),
    ],
)
def test_bad_grids_are_refused(make, message):
    with pytest.raises(bg.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (bg.Grid(east=[1], north=[2]), "Name the axes after"),
        (pd.DataFrame({"x": [1]}), "no column 'y'"),
        (pd.DataFrame({"x": [], "y": []}), "no targets"),
        (pd.DataFrame({"x": [1, np.nan], "y": [1, 2]}), r"x is missing \(row 1\)"),
        (np.zeros((3, 2)), "must be a Grid, Regions, or a DataFrame"),
    ],
)
def test_bad_targets_are_refused(fixed_fit, targets, message):
    with pytest.raises(bg.InputError, match=message):
        fixed_fit.predict(targets)
