"""Every two options meet in a fit that goes all the way to a report, or are refused before any sampling."""

from dataclasses import replace
from itertools import combinations, cycle, product

import numpy as np
import oracles
import pytest
import tables
import xarray as xr

import bayesgeo as bg
from bayesgeo.api import fitting
from bayesgeo.inference import stand_in
from bayesgeo.output import report

pytestmark = pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")

NUGGET, SMOOTH = bg.Nugget(), bg.Cubic(name="u")
FAMILIES = {
    "lmc": lambda **more: bg.LMC([NUGGET, SMOOTH], **more),
    "delay": lambda **more: bg.LMC([NUGGET, bg.Cubic(name="u", delay="free")], **more),
    "bmc": lambda **more: bg.BMC([NUGGET, SMOOTH], **more),
    "convolution": lambda **more: bg.LMC([NUGGET, bg.Gaussian(name="u", range="each")], **more),
    "lccm": lambda **more: bg.LCCM([NUGGET, bg.Gaussian(name="u"), bg.Gaussian(name="v")], **more),
}
TRANSFORMS = {
    "none": None,
    "log": {"a": "log"},
    "box-cox": {"a": "box-cox"},
    "normal-score": {"a": "normal-score"},
    "auto": {"a": "auto"},
    "log-ratio": {"a": "log-ratio", "rest": "log-ratio"},
    "indicators": {"a": bg.Indicators([50])},
    "threshold": {"a": bg.Indicators([50], "threshold")},
}
MEANS = {
    "unknown": bg.Mean(),
    "known": bg.Mean(known={"b": -1}),
    "linked": bg.Mean(linked=["b", "twin"]),
    "drift": bg.Mean(drift=["x", "y"]),
    "category": bg.Mean(drift="rock"),
}
SUPPORTS = {
    "point": {},
    "block": {"supports": {"b": bg.Block(8, points=2)}},
    "slope": {"supports": {"slope": bg.Derivative([1, 0], of="b")}},
    "error": {"errors": {"b": 0.2}},
    "censored": {},
}
SOLVERS = {"exact": {"solver": "exact"}, "vecchia": {"solver": "vecchia", "neighbours": 6}}
ANY_SOLVER = SOLVERS | {"diagonal": {}}
METHODS = {"nuts": {"draws": 6, "tune": 6, "chains": 1}, "laplace": {"draws": 6}, "map": {}, "wls": {}}
BENDS = {"plain": {}, "robust": {"robust": True}, "spread": {"spread": ["rock", "smooth"]}}
TIMES = {
    "timeless": None,
    "moving": [bg.SiteEffect(), bg.Cubic(name="w", duration="free", velocity="free", in_time="exponential")],
    "gneiting": [bg.Gneiting(name="w")],
    "seasonal": [bg.Seasonal(name="w", period=3)],
}
OPTIONS = [FAMILIES, TRANSFORMS, MEANS, SUPPORTS, SOLVERS, METHODS, BENDS, TIMES]

REFUSED = {(other, "wls"): "cannot take" for other in ("threshold", "block", "slope", "censored")}
REFUSED["category", "slope"] = "slope of the drift"
REFUSED |= dict.fromkeys([("slope", "gneiting"), ("slope", "seasonal")], "has no derivative")
REFUSED["slope", "spread"] = "slope of the spread"
REFUSED |= dict.fromkeys([("auto", "wls"), ("wls", "robust"), ("wls", "spread")], "cannot take")
REFUSED |= dict.fromkeys(product(["indicators", "threshold"], ["robust", "spread"]), "model of classes")


def covering_rows():
    """Greedily, rows that hold every pair that is not refused."""
    rng = np.random.default_rng(0)
    candidates = zip(*(rng.choice(list(option), 20_000).tolist() for option in OPTIONS), strict=True)
    rows = [(row, set(combinations(row, 2))) for row in candidates]
    rows = [(row, pairs) for row, pairs in rows if pairs.isdisjoint(REFUSED)]
    left = {pair for two in combinations(OPTIONS, 2) for pair in product(*two)} - REFUSED.keys()
    while left:
        row, pairs = max(rows, key=lambda each: len(each[1] & left))
        assert pairs & left
        left -= pairs
        yield row


def with_rock(frame):
    return frame.assign(rock=np.where(frame["x"] + frame["y"] < 100, "marl", "chalk"))


def fitted(family, transform, mean, support, solver, method, bend="plain", time="timeless"):
    frame = oracles.simulated_frame(1, sites=30, missing=0.1)
    if TIMES[time]:
        # Ten stations, on three days.
        station, day = np.divmod(np.arange(len(frame)), 3)
        frame = frame.assign(x=frame["x"].to_numpy()[station], y=frame["y"].to_numpy()[station], day=day)
    frame = with_rock(frame)
    frame["a"] = 100 / (1 + np.exp(frame["a"].median() - frame["a"]))
    frame["rest"], frame["slope"] = 100 - frame["a"], 0.02 * np.cos(frame["x"][:4])
    frame["twin"] = frame["b"][::2] + 0.3 * np.sin(frame["y"])
    if support == "censored":
        limit = frame["b"].quantile(0.1)
        frame["b"] = frame["b"].astype(object).mask(frame["b"] < limit, f"<{limit}")
    variables = ["a", *["rest"] * (transform == "log-ratio"), "b", *["twin"] * (mean == "linked")]
    samples = bg.Samples(frame, ["x", "y"], variables, time=TIMES[time] and "day", **SUPPORTS[support])
    model = FAMILIES[family](transform=TRANSFORMS[transform], mean=MEANS[mean], **BENDS[bend])
    model = replace(model, structures=[*model.structures, *(TIMES[time] or [])])
    return model.fit(samples, seed=0, method=method, **ANY_SOLVER[solver], **METHODS[method])


def rows_for_the_stand_in():
    """Rows that hold each option which the diagonal stand-in can take."""
    fixed_transforms = [name for name in TRANSFORMS if name != "auto"]
    others = cycle(["lmc", "lccm"]), cycle(["unknown", "drift", "category"]), cycle(["point", "censored", "censored"])
    for transform, family, mean, support in zip(fixed_transforms, *others, strict=False):
        yield family, transform, mean, support, "diagonal", "nuts"


@pytest.mark.slow
@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("row", [*covering_rows(), *rows_for_the_stand_in()], ids="+".join)
def test_a_combination_goes_from_fit_to_report(row, tmp_path, monkeypatch):
    tables.always_worthwhile(monkeypatch)
    # Six draws cannot show that the stand-in is accurate.
    monkeypatch.setattr(stand_in.Sampled, "is_final", True)
    try:
        fit = fitted(*row)
    except bg.InputError as error:
        if {"threshold", "laplace"} <= set(row) and "far from normal" in str(error):
            pytest.xfail("On so few samples, the joint mode of the hidden values and the sills can be degenerate.")
        raise
    grid = bg.Grid(x=[20, 50, 80], y=[30, 60])
    assert (fit.diagnostics.stand_in == "diagonal") == ("diagonal" in row)
    grid = bg.Grid.from_nodes(with_rock(grid.to_frame()))
    if fit.samples.time:
        grid = grid.during(day=[1, 3])
    maps, parts = fit.predict(grid), fit.components(grid)
    assert (maps["lower"] <= maps["median"]).all()
    assert (maps["median"] <= maps["upper"]).all()
    assert (maps["sd"] > 0).all()
    np.testing.assert_allclose(
        parts["mean"].sum("structure").sel(variate="b"), maps["mean"].sel(variate="b"), atol=1e-6
    )

    if row[1] == "indicators":
        with pytest.raises(bg.InputError, match="threshold"):
            fit.simulate(grid)
    else:
        drawn = fit.simulate(grid, draws=3, seed=0)
        assert np.isfinite(drawn).all()
        assert (abs(drawn - maps["mean"]) < 8 * maps["sd"]).sel(variate="b").all()

    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.predict(grid), maps)

    # The figures are built, but rendering them would take half of this test's time.
    monkeypatch.setattr(report.Figure, "savefig", lambda *_, **__: None)
    loaded.report(tmp_path / "report.html", grid)
    assert "Not shown" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_a_pair_without_meaning_is_refused_before_sampling(pair, monkeypatch):
    monkeypatch.delattr(fitting, "draw_posterior")
    with pytest.raises(bg.InputError, match=REFUSED[pair]):
        fitted(*(next((name for name in pair if name in option), next(iter(option))) for option in OPTIONS))
