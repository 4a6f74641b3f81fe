"""Small fits whose meaning rests on something fitted or chosen, and the results that are kept beside each.

    ./run python tests/compatibility/saved_fits.py FOLDER NAME...

writes NAME.nc, NAME.targets.csv and NAME.results.csv. It never replaces a file: those of a released format stay as
that release wrote them.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import bayesgeo as bg

SITES = 36
TARGETS = 5


def _survey(ndim=2):
    """Two correlated Gaussian variables at scattered sites, and some targets."""
    rng = np.random.default_rng(ndim)
    axes = list("xyz"[:ndim])
    places = rng.uniform(0, 100, (SITES + TARGETS, ndim)).round(2)
    covariance = np.exp(-cdist(places, places) / 25) + 0.1 * np.eye(len(places))
    first, second = (np.linalg.cholesky(covariance) @ rng.normal(size=(len(places), 2))).T
    table = pd.DataFrame(places, columns=axes)
    values = table.assign(a=first, b=0.6 * first + 0.8 * second)
    return values[:SITES], table[SITES:].reset_index(drop=True)


def _structures(**anisotropy):
    return [bg.Nugget(), bg.Exponential(name="u", **anisotropy)]


def box_cox():
    table, targets = _survey()
    table = table.assign(a=np.maximum(table["a"] + 1, 0) ** 2, b=(table["b"] + 4) ** 3)
    return bg.LMC(_structures(), transform="box-cox"), bg.Samples(table, ["x", "y"], ["a", "b"]), targets


def normal_scores():
    table, targets = _survey()
    table = table.assign(
        a=np.maximum(np.exp(table["a"]) - 0.5, 0), b=np.exp(table["b"]), c=table["b"] ** 3 + table["a"]
    )
    return bg.LMC(_structures(), transform="normal-score"), bg.Samples(table, ["x", "y"], ["a", "b", "c"]), targets


def log_ratios():
    table, targets = _survey()
    parts = np.exp(table[["a", "b"]]).assign(c=1.0)
    table = table.assign(**(87 * parts.div(parts.sum(axis=1), axis=0)))
    return bg.LMC(_structures(), transform="log-ratio"), bg.Samples(table, ["x", "y"], ["a", "b", "c"]), targets


def censoring():
    table, targets = _survey()
    low, high = np.exp(table["a"]).round(3), np.exp(table["b"]).round(3)
    table = table.assign(a=low.astype(str).mask(low < 0.6, "<0.6"), b=high.astype(str).mask(high > 2, ">2"))
    model = bg.LMC(_structures(), transform={"a": "normal-score", "b": "box-cox"})
    return model, bg.Samples(table, ["x", "y"], ["a", "b"]), targets


def _classes(form):
    table, targets = _survey()
    cutoffs = table["a"].quantile([0.3, 0.7]).round(2).tolist()
    model = bg.LMC(_structures(), transform={"a": bg.Indicators(cutoffs, form=form)})
    return model, bg.Samples(table, ["x", "y"], ["a"]), targets


def indicators():
    return _classes("cokriging")


def no_border():
    return _classes("no-border")


def threshold():
    return _classes("threshold")


def _in_degrees(table, width):
    return table.assign(lon=5 + width * table["x"] / 100, lat=45 + width * table["y"] / 400).drop(columns=["x", "y"])


def degrees():
    table, targets = (_in_degrees(each, 20) for each in _survey())
    samples = bg.Samples(table.assign(a=table["a"] - 0.6 * table["lat"]), ["lon", "lat"], ["a", "b"], crs="EPSG:4326")
    return bg.LMC(_structures(), mean=bg.Mean(drift={"a": "lat", "b": ["lon", "lat"]})), samples, targets


def globe():
    table, targets = (_in_degrees(each, 120) for each in _survey())
    samples = bg.Samples(table, ["lon", "lat"], ["a", "b"], crs="EPSG:4326")
    return bg.LMC(_structures(), mean=bg.Mean(drift="lat")), samples, targets


def reprojected():
    table, targets = (each.assign(x=6e5 + 1e3 * each["x"], y=5e6 + 1e3 * each["y"]) for each in _survey())
    samples = bg.Samples(table, ["x", "y"], ["a", "b"], crs="EPSG:32631", projection="EPSG:32632")
    return bg.LMC(_structures(), mean=bg.Mean(drift="x")), samples, targets


def dates():
    start = pd.Timestamp("2024-01-01")
    table, targets = (
        each.assign(date=start + pd.to_timedelta(each.pop("x"), "D").dt.round("h")) for each in _survey(1)
    )
    return bg.LMC(_structures(), mean=bg.Mean(drift="date")), bg.Samples(table, ["date"], ["a", "b"]), targets


def supports():
    table, targets = _survey()
    table = table.assign(side=np.where(table.index % 3, 12.0, np.nan), east=4.0 * (table.index % 2), north=9.0)
    table.loc[table.index % 4 == 0, ["east", "north"]] = np.nan
    kinds = {"a": bg.Block("side"), "b": bg.Segment(["east", "north"])}
    samples = bg.Samples(table, ["x", "y"], ["a", "b"], supports=kinds, errors={"a": 0.2, "b": 0.1})
    return bg.LMC(_structures(), mean=bg.Mean(drift="x")), samples, targets


def anisotropy_3d():
    table, targets = (each.assign(z=each["z"] / 5) for each in _survey(3))
    free = dict.fromkeys(["azimuth", "ratio", "dip", "rake", "vertical_ratio"], "free")
    return bg.LMC(_structures(**free)), bg.Samples(table, ["x", "y", "z"], ["a", "b"]), targets


def copied_rows():
    table, targets = _survey()
    table = pd.concat([table, table[:10]], ignore_index=True)
    return bg.LMC(_structures()), bg.Samples(table, ["x", "y"], ["a", "b"]), targets


def declustered():
    table, targets = _survey()
    table = table.assign(a=np.exp(table["a"]), b=table["b"] ** 3)
    model = bg.LMC(_structures(), transform={"a": bg.NormalScores(cell=30), "b": bg.NormalScores(cell=[50, 20])})
    return model, bg.Samples(table, ["x", "y"], ["a", "b"]), targets


def time_zone():
    """The table says when each sample was taken, on either side of the change to summer time."""
    table, targets = _survey()
    table = table.assign(taken=pd.date_range("2024-03-15 09:30", periods=SITES, tz="Europe/Zurich"))
    return bg.LMC(_structures()), bg.Samples(table, ["x", "y"], ["a", "b"]), targets


def heights_in_feet():
    """With a drift on the height, and another on a categorical column."""
    table, targets = (each.assign(rock=np.where(each.index % 2, "shale", "chalk")) for each in _survey(3))
    table = table.astype({"rock": "category"})
    samples = bg.Samples(table, ["x", "y", "z"], ["a", "b"], crs="EPSG:26918+6360")
    return bg.LMC(_structures(), mean=bg.Mean(drift={"a": "z", "b": "rock"})), samples, targets


def bent():
    """A learned transform with zeros, gross errors, and a spread of every kind."""
    table, targets = (each.assign(rock=np.where(each.index % 2, "shale", "chalk")) for each in _survey())
    table = table.assign(a=np.maximum(np.exp(table["a"]) - 0.3, 0), b=table["b"] + 20 * (table.index == 7))
    model = bg.LMC(_structures(), transform="auto", spread=["rock", "x", "smooth"], robust=True)
    return model, bg.Samples(table, ["x", "y"], ["a", "b"]), targets


def _network():
    """Six stations on six days, and targets at new places on days within and after those."""
    table, targets = _survey()
    station, day = np.divmod(np.arange(SITES), 6)
    dates = pd.date_range("2024-01-01", periods=10)
    table = table.assign(x=table["x"].to_numpy()[station], y=table["y"].to_numpy()[station], date=dates[day])
    return table, targets.assign(date=dates[::2])


def network():
    """The default structures, in degrees."""
    table, targets = (_in_degrees(each, 4) for each in _network())
    return bg.LMC(), bg.Samples(table, ["lon", "lat"], ["a", "b"], time="date", crs="EPSG:4326"), targets


def weather():
    """Each kind of change in time, with a drift in it."""
    table, targets = _network()
    structures = [
        bg.Nugget(),
        bg.Spherical(name="moving", duration="free", velocity="free", delay="free", in_time="gaussian"),
        bg.Gneiting(name="fading"),
        bg.Seasonal(name="weekly", period=7),
    ]
    samples = bg.Samples(table, ["x", "y"], ["a", "b"], time="date")
    return bg.LMC(structures, mean=bg.Mean(drift="date")), samples, targets


def convolution():
    table, targets = _survey()
    structures = [bg.Nugget(), bg.Matern(name="u", range="each", nu="each"), bg.Spherical(name="v", range=[30, 80])]
    return bg.LMC(structures), bg.Samples(table, ["x", "y"], ["a", "b"]), targets


def _by_name(*cases):
    return {case.__name__: case for case in cases}


FORMAT_1_CASES = _by_name(
    *(box_cox, normal_scores, log_ratios, censoring, indicators, no_border, threshold),
    *(degrees, globe, reprojected, dates, supports, anisotropy_3d),
)
FORMAT_2_CASES = _by_name(
    *(censoring, log_ratios, threshold, degrees, supports, copied_rows, declustered, time_zone, heights_in_feet),
    *(bent, network, weather, convolution),
)
CASES = FORMAT_1_CASES | FORMAT_2_CASES


def read_targets(path):
    targets = pd.read_csv(path)
    return targets.assign(date=pd.to_datetime(targets["date"])) if "date" in targets else targets


def results(fit, targets):
    """Every number that says what the fit means, as arrays by name."""
    found = {f"components {name}": x for name, x in fit.components(targets)[["mean", "sd"]].items()}
    if "Indicators" in repr(fit.model):
        found["probability"] = fit.probabilities(targets)["probability"]
    else:
        found |= dict(fit.predict(targets)[["mean", "sd", "median", "lower", "upper"]].items())
    if fit.samples.supports:
        found |= {f"block {name}": x for name, x in fit.predict(targets, block=8)[["mean", "sd"]].items()}
    found["drift"] = fit.drift()[["mean", "sd"]]
    found["cross-validated median"] = fit.cross_validate(by="value")["median"]
    return {name: np.ravel(x) for name, x in found.items()}


def write(name, folder):
    model, samples, targets = CASES[name]()
    model.fit(samples, seed=1, draws=8, tune=30, progress=False).save(folder / f"{name}.nc", overwrite=False)
    targets.to_csv(folder / f"{name}.targets.csv", index=False)
    found = results(bg.load(folder / f"{name}.nc"), read_targets(folder / f"{name}.targets.csv"))
    table = pd.Series(found, name="value").rename_axis("result").explode()
    table.astype(float).to_csv(folder / f"{name}.results.csv", float_format="%.10g")


if __name__ == "__main__":
    for each in sys.argv[2:]:
        write(each, Path(sys.argv[1]))
