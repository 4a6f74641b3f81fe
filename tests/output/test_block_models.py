"""Three-dimensional results: for ParaView, as a block table, and in benches and sections."""

from urllib.parse import unquote

import meshio
import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

NAME = 'Cu <"µ&%">'
X, Y, Z = np.array([10.0, 30, 50, 70]), np.array([80.0, 50, 20]), np.array([20.0, 30, 50])


@pytest.fixture(scope="module")
def fit():
    frame = oracles.simulated_frame(0, ndim=3).rename(columns={"b": NAME})
    return bg.LMC([bg.Nugget(sill=0.1), bg.Exponential(sill=1, range=60)]).fit(bg.Samples(frame, list("xyz"), [NAME]))


@pytest.fixture(scope="module")
def model(fit):
    """On a grid with a falling axis, an uneven one, and a masked node."""
    return fit.predict(bg.Grid(x=X, y=Y, z=Z, mask=np.arange(36).reshape(3, 3, 4) != 5))


@pytest.mark.parametrize("ending", [".vtu", ".vtk"])
def test_each_cell_lies_around_its_node_and_holds_its_values(ending, model, tmp_path):
    bg.write_maps(model, tmp_path / f"model{ending}")
    mesh = meshio.read(tmp_path / f"model{ending}")
    (cells,) = mesh.cells
    corners = mesh.points[cells.data]
    assert (cells.type, len(corners)) == ("hexahedron", 35)
    layers = {name if ending == ".vtu" else unquote(name): values for name, (values,) in mesh.cell_data.items()}
    for cell, mean in zip(corners, layers[f"{NAME} mean"], strict=True):
        node = model["mean"].sel(dict(zip("xyz", cell.mean(axis=0), strict=True)), method="nearest")
        assert mean == node.item()
    volumes = np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1])
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(80 * 90 * 45 - 20 * 30 * 10)


def test_a_bench_is_flat_and_scattered_targets_are_points(fit, model, tmp_path):
    bg.write_maps(model.sel(z=30), tmp_path / "bench.vtu")
    bench = meshio.read(tmp_path / "bench.vtu")
    assert (bench.cells[0].type, set(bench.points[:, 2])) == ("quad", {30})
    targets = pd.DataFrame({"x": [1.0, 2], "y": 3.0, "z": [4.0, 5]})
    bg.write_maps(fit.predict(targets), tmp_path / "points.vtu")
    points = meshio.read(tmp_path / "points.vtu")
    assert_allclose(points.points, targets)
    assert_allclose(points.point_data[f"{NAME} sd"], fit.predict(targets)["sd"][0])
    with pytest.raises(bg.InputError, match="Grid"):
        bg.write_maps(fit.predict(targets), tmp_path / "points.blocks.csv")


def test_a_block_table_has_each_blocks_centre_indices_and_sides(model, tmp_path):
    bg.write_maps(model, tmp_path / "model.blocks.csv")
    table = pd.read_csv(tmp_path / "model.blocks.csv")
    assert list(table)[:9] == ["x", "y", "z", "i", "j", "k", "dx", "dy", "dz"]
    assert_allclose(table[["x", "y", "z"]], np.c_[X[table["i"]], Y[table["j"]], Z[table["k"]]])
    assert_allclose(table[["dx", "dy", "dz"]], np.c_[np.tile([20, 30], (35, 1)), np.array([10, 15, 20])[table["k"]]])
    assert_allclose(table[f"{NAME} median"], model["median"].to_numpy()[0, table["k"], table["j"], table["i"]])


def panel(figure, title):
    (axes,) = (each for each in figure.axes if each.get_title().endswith(title))
    return axes


def test_benches_share_a_scale_and_mark_their_own_samples(fit, model):
    figure = bg.plot.maps(model, samples=fit.samples, benches=[31, 50])
    upper, lower = (panel(figure, f"z = {level}: median").collections[0] for level in (50, 30))
    assert_allclose(lower.get_array(), model["median"].sel(z=30)[0])
    assert upper.get_clim() == lower.get_clim()
    marked = panel(figure, "z = 30: width of 90% interval").lines[0].get_xydata()
    assert_allclose(marked, fit.samples.to_frame().query("25 <= z <= 40")[["x", "y"]])


def test_a_section_stands_upright(model):
    axes = panel(bg.plot.maps(model, sections={"x": 50}), "x = 50: median")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("y", "z")
    assert_allclose(axes.collections[0].get_array(), model["median"].sel(x=50)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benches": 500}, "outside the grid"),
        ({"sections": {"x": 10, "y": 20}}, "one axis"),
        ({"sections": {"u": 1}}, "no axis"),
    ],
)
def test_a_slice_that_cannot_be_drawn_is_refused(options, message, model):
    with pytest.raises(bg.InputError, match=message):
        bg.plot.maps(model, **options)
