"""Desurvey against closed forms, composites against sums by hand, and what real tables get wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.cli import main

COLLAR = pd.DataFrame(
    {"BHID": ["A", "B"], "XCOLLAR": [1000.0, 1200], "YCOLLAR": [2000.0, 2000], "ZCOLLAR": [300.0, 310]}
)
SURVEY = pd.DataFrame({"BHID": ["A", "B"], "AT": 0.0, "AZ": [90.0, 0], "DIP": [30.0, 90]})


def assays(hole, edges, values):
    return pd.DataFrame({"BHID": hole, "FROM": edges[:-1], "TO": edges[1:], "Cu": values})


ASSAY = pd.concat([assays("A", [0, 4, 10, 20], [1.0, 2, 3]), assays("B", [5, 15], [4.0])], ignore_index=True)


def read(collar=COLLAR, survey=SURVEY, assay=ASSAY, **options):
    return bg.read_drillholes(collar, survey, assay, "Cu", **options).to_frame()


def along(survey, edges):
    """The middles and vectors of intervals down one hole, from its collar."""
    table = read(survey=survey.assign(BHID="A"), assay=assays("A", edges, np.arange(len(edges) - 1.0)))
    return table[["x", "y", "z"]].to_numpy() - [1000, 2000, 300], table[["dx", "dy", "dz"]].to_numpy()


def test_an_arc_is_followed_exactly_between_its_stations():
    """The hole starts vertical and bends toward the east on a radius of 200."""
    stations = np.array([0, 70, 100, 190.0])
    edges = np.linspace(0, 190, 20)
    middles, vectors = along(pd.DataFrame({"AT": stations, "AZ": 90.0, "DIP": 90 - np.degrees(stations / 200)}), edges)

    def arc(depth):
        return 200 * np.c_[1 - np.cos(depth / 200), 0 * depth, -np.sin(depth / 200)]

    assert_allclose(middles, arc((edges[1:] + edges[:-1]) / 2), atol=1e-9)
    assert_allclose(vectors, np.diff(arc(edges), axis=0), atol=1e-9)


def test_a_helix_is_approached_as_the_square_of_the_spacing():
    rate, level = np.radians(0.5), np.cos(np.radians(60))
    edges = np.linspace(0, 900, 31)
    depth = (edges[1:] + edges[:-1]) / 2
    helix = np.c_[level / rate * (1 - np.cos(rate * depth)), level / rate * np.sin(rate * depth), -depth * 0.75**0.5]

    def miss(step):
        stations = np.arange(0, 901.0, step)
        survey = pd.DataFrame({"AT": stations, "AZ": np.degrees(rate * stations) % 360, "DIP": 60.0})
        return np.abs(along(survey, edges)[0] - helix).max()

    assert miss(1) < 0.002
    assert miss(20) / miss(10) == pytest.approx(4, rel=0.05)


def test_either_sign_of_dip_is_down_unless_the_holes_disagree():
    expected = read()
    assert_allclose(expected.loc[0, ["x", "y", "z"]].astype(float), [1000 + 3**0.5, 2000, 299])
    pd.testing.assert_frame_equal(read(survey=SURVEY.assign(DIP=-SURVEY["DIP"])), expected)
    pd.testing.assert_frame_equal(read(survey=SURVEY.assign(DIP=[60.0, 0]), dips="from-vertical"), expected)
    mixed = SURVEY.assign(DIP=[30.0, -90])
    with pytest.raises(bg.InputError, match=r"B has a negative dip and A a positive one.*dips="):
        read(survey=mixed)
    assert read(survey=mixed, dips="negative-down")["z"].tolist() == pytest.approx([301, 303.5, 307.5, 300])


@pytest.mark.parametrize("seed", range(5))
def test_composites_conserve_metal_and_core(seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.exponential(2, 201))
    assay = assays("A", edges, rng.lognormal(size=200)).assign(Ni=rng.lognormal(size=200))
    assay = assay.assign(Ni=assay["Ni"].mask(rng.uniform(size=200) < 0.3))[rng.uniform(size=200) < 0.8]
    length = rng.uniform(1, 12)
    table = bg.read_drillholes(COLLAR, SURVEY, assay.sample(frac=1, random_state=0), ["Cu", "Ni"], length).to_frame()
    core = assay["TO"] - assay["FROM"]
    assert table["length"].sum() == pytest.approx(core.sum())
    assert table["Cu"] @ table["length"] == pytest.approx(assay["Cu"] @ core)
    assert (table["Ni"] * table["Ni length"]).sum() == pytest.approx((assay["Ni"] * core).sum())
    assert (table["to"] - table["from"]).max() < 1.5 * length


def test_a_long_gap_starts_composites_afresh_and_a_short_remainder_joins_the_last():
    assay = assays("A", [0, 4, 5, 12, 30, 46], [1, np.nan, 2, np.nan, 3])
    table = read(assay=assay, composite=10)
    assert_allclose(table[["from", "to", "length", "Cu"]], [[0, 12, 11, 18 / 11], [30, 40, 10, 3], [40, 46, 6, 3]])


def test_a_composite_with_assays_beyond_their_limits_says_only_what_is_known():
    assay = assays("A", np.arange(9.0), ["<0.2", "<0.4", "<0.2", "5", "<0.4", "0.6", ">10", "2"])
    assert read(assay=assay, composite=2)["Cu"].tolist() == ["<0.3", 2.55, "<0.5", ">6"]
    assert bg.read_drillholes(COLLAR, SURVEY, assay, "Cu").summary().loc["Cu", "censored"] == 5


def test_overlapping_assays_are_named_and_averaged():
    assay = pd.concat([assays("A", [0, 6], [1.0]), assays("A", [4, 10], [3.0])])
    with pytest.warns(bg.ReliabilityWarning, match="overlap in A from 4 to 10"):
        assert read(assay=assay, composite=5)["Cu"].tolist() == pytest.approx([1.2, 2.8])


@pytest.mark.parametrize("collared_at", [0, 10], ids=["from its parent's collar", "from where it leaves"])
def test_a_wedge_counts_its_parents_core_once(collared_at):
    collar = pd.concat([COLLAR, COLLAR[1:].assign(BHID="B-1", ZCOLLAR=310.0 - collared_at)])
    survey = pd.concat([SURVEY, SURVEY[1:].assign(BHID="B-1")])
    parent = assays("B", [10, 14, 20, 30], [1.0, 2, 3])
    wedge = assays("B-1", np.array([10, 14, 20, 32]) - collared_at, [1.0, 2, 5])
    with pytest.warns(
        bg.ReliabilityWarning, match=f"2 assays .*wedge: B-1 from {10 - collared_at} to {20 - collared_at}"
    ):
        table = read(collar, survey, pd.concat([parent, wedge], ignore_index=True))
    assert list(zip(table["hole"], table["Cu"], strict=True)) == [("B", 1), ("B", 2), ("B", 3), ("B-1", 5)]


@pytest.mark.parametrize(
    ("tables", "message", "rows"),
    [
        ({"collar": COLLAR[:1]}, "no collar: B from 5 to 15", 3),
        ({"survey": SURVEY[:1]}, "no survey of B", 4),
        ({"survey": pd.concat([SURVEY, SURVEY[:1].assign(AT=3.0)])}, "below the last survey station in A at 3", 4),
        ({"survey": pd.concat([SURVEY, SURVEY[:1].assign(AT=20.0, AZ=150.0)])}, "bends by over 30 .* A at 20", 4),
        ({"assay": pd.concat([ASSAY, ASSAY[1:2]])}, "copies of other rows: A from 4 to 10", 4),
        ({"assay": pd.concat([ASSAY, assays("B", [20, 20], [1.0])])}, "no length: B from 20 to 20", 4),
        ({"assay": ASSAY.assign(Cu=[1, -0.01, 3, 4])}, "negative in A at 4", 4),
    ],
)
def test_what_is_left_out_or_assumed_is_named(tables, message, rows):
    with pytest.warns(bg.ReliabilityWarning, match=message):
        assert len(read(**tables)) == rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"collar": pd.concat([COLLAR, COLLAR[:1].assign(XCOLLAR=0.0)])}, "gives A two places"),
        ({"collar": COLLAR.assign(ZCOLLAR=[300, np.nan])}, "no ZCOLLAR for B"),
        ({"collar": COLLAR.assign(BHID=["C", "D"])}, "No assayed hole has a collar"),
        ({"collar": COLLAR.rename(columns={"BHID": "DH"})}, "names={'hole'"),
        ({"survey": pd.concat([SURVEY, SURVEY[:1].assign(AZ=0.0)])}, "two directions in A at 0"),
        ({"survey": SURVEY.assign(DIP=[30, 120])}, "past the vertical in B at 0"),
        ({"survey": SURVEY.rename(columns={"DIP": "Inc"}).assign(Inc=[2, 0])}, "from-vertical"),
        ({"assay": ASSAY.assign(TO=[4, 2, 20, 15])}, "A from 4 to 2"),
        ({"assay": ASSAY.assign(Cu=[1, -999, 3, 4])}, r"missing=\[-999\]"),
        ({"composite": 0}, "positive length"),
        ({"crs": 4326}, "degrees"),
    ],
)
def test_faults_are_refused_by_hole_and_depth(arguments, message):
    with pytest.raises(bg.InputError, match=message):
        read(**arguments)


def test_a_code_for_no_assay_leaves_depths_and_azimuths_alone():
    assert read(assay=ASSAY.assign(Cu=[1.0, 0, 3, 4]), missing=[0])["from"].tolist() == [0, 10, 5]


def test_the_collar_table_may_hold_the_directions():
    collar = COLLAR.assign(Azimuth=[90, np.nan], Dip=[-30, -90])
    pd.testing.assert_frame_equal(read(collar, None), read())


def test_intervals_can_be_segments():
    samples = bg.read_drillholes(COLLAR, SURVEY, ASSAY, "Cu", segments=True)
    fit = bg.LMC([bg.Exponential(sill=1, range=50)]).fit(samples)
    first = samples.to_frame()[:1]
    assert fit.predict(first, block=bg.Segment(["dx", "dy", "dz"]))["mean"].item() == pytest.approx(1, abs=0.01)


@pytest.fixture
def files(tmp_path):
    """Other usual names, units, a title, a decimal comma, and holes whose names look like numbers."""
    texts = {
        "collar.csv": "Collars, 2024\nHole ID;Easting (m);Northing (m);RL (m)\n007;1000;2000;300\nb;1200;2000;310\n",
        "survey.csv": "hole_id,Depth_m,Azimuth,Dip\n007,0,90,-30\nB,0,0,-90\n",
        "assay.csv": "HOLEID;From (m);To (m);Cu (%);Rock\n"
        "007;0;4;1,5;shale\n007;4;10;<0,1;shale\nB;5;15;-99;ore\nB;15;17;4;ore\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text, "utf-8")
    return [str(tmp_path / name) for name in texts]


def test_files_are_read_by_their_usual_names(files):
    samples = bg.read_drillholes(*files, "Cu", missing=[-99])
    assert samples.units == {"x": "m", "y": "m", "z": "m", "Cu": "%"}
    table = samples.to_frame()
    assert table[["hole", "Cu", "Rock"]].to_numpy().tolist() == [
        ["007", 1.5, "shale"],
        ["007", "<0.1", "shale"],
        ["b", 4, "ore"],
    ]
    assert_allclose(table["z"], [299, 296.5, 294])
    with pytest.raises(bg.InputError, match="feet for the crs, but metres"):
        bg.read_drillholes(*files, "Cu", missing=[-99], crs="EPSG:2263")


def test_the_command_writes_a_table_that_reads_back(files, tmp_path):
    out = str(tmp_path / "composites.csv")
    assert main(["drillholes", *files, "--variables", "Cu", "--composite", "5", "--missing", "-99", "-o", out]) == 0
    expected = bg.read_drillholes(*files, "Cu", 5, missing=[-99])
    found = bg.read_samples(out, ["x", "y", "z"], ["Cu"])
    pd.testing.assert_frame_equal(found.summary().drop(columns="units"), expected.summary().drop(columns="units"))
    assert_allclose(found.to_frame()[["x", "y", "z"]], expected.to_frame()[["x", "y", "z"]])


def test_the_map_command_draws_benches_and_asks_for_them_first(tmp_path, capsys):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (30, 4)), columns=["x", "y", "z", "a"])
    bg.LMC([bg.Exponential(sill=1, range=5)]).fit(bg.Samples(frame, ["x", "y", "z"], ["a"])).save(tmp_path / "fit.nc")
    command = ["map", str(tmp_path / "fit.nc"), "--spacing", "2", "-o", str(tmp_path / "map.png")]
    for layers in ([], ["--layers", "5"], ["--layers", "z", "top"]):
        assert main([*command, *layers]) != 0
        assert "--layers z 100 80" in capsys.readouterr().err
    assert main([*command, "--layers", "z", "3", "7"]) == 0
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_one_workbook_may_hold_all_three_tables(tmp_path):
    path = tmp_path / "holes.xlsx"
    with pd.ExcelWriter(path) as workbook:
        for name, table in {"Collars": COLLAR, "Surveys": SURVEY, "Assays": ASSAY}.items():
            table.to_excel(workbook, sheet_name=name, index=False)
    assert_allclose(read(path, path, path)[["x", "y", "z", "Cu"]], read()[["x", "y", "z", "Cu"]])
