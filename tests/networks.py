"""Monitoring networks, simulated by code that shares nothing with the package."""

import math

import numpy as np
import pandas as pd

import bayesgeo as bg

NUGGET = np.array([[0.1, 0.02], [0.02, 0.08]])
SITE = np.array([[0.15, -0.05], [-0.05, 0.1]])
LASTING = np.array([[0.5, 0.2], [0.2, 0.3]])
SHARED = np.array([[0.3, 0.1], [0.1, 0.4]])
PASSING = np.array([[1.0, 0.5], [0.5, 0.8]])
VELOCITY = (12.0, -5.0)
START = pd.Timestamp("2024-03-01")


def true_model(**options):
    structures = [
        bg.Nugget(sill=NUGGET),
        bg.SiteEffect(name="site", sill=SITE),
        bg.Exponential(name="lasting", sill=LASTING, range=70),
        bg.Exponential(name="shared", sill=SHARED, range=math.inf, duration=5),
        bg.Exponential(name="passing", sill=PASSING, range=90, duration=3, velocity=VELOCITY),
    ]
    return bg.LMC(structures, **options)


def parts(first, second):
    """By structure, the covariance matrix of `true_model` between points (x, y, day), variable by variable."""
    lags = first[:, None] - second
    distance = np.linalg.norm(lags[..., :2], axis=-1)
    days = lags[..., 2]
    moved = np.linalg.norm(lags[..., :2] - days[..., None] * VELOCITY, axis=-1)
    return {
        "nugget": np.kron(NUGGET, ~lags.any(axis=-1)),
        "site": np.kron(SITE, distance == 0),
        "lasting": np.kron(LASTING, np.exp(-3 * distance / 70)),
        "shared": np.kron(SHARED, np.exp(-3 * np.abs(days) / 5)),
        "passing": np.kron(PASSING, np.exp(-3 * moved / 90 - 3 * np.abs(days) / 3)),
    }


def covariance(first, second):
    return sum(parts(first, second).values())


def visits(stations, days, rng):
    """Each of some stations on each day, as (x, y, day)."""
    places = rng.uniform(0, 100, (stations, 2)).round(2)
    return np.column_stack([np.repeat(places, days, axis=0), np.tile(np.arange(days), stations)])


def table(points):
    dates = START + pd.to_timedelta(points[:, 2], "D")
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "date": dates})


def points_of(frame):
    return np.column_stack([frame["x"], frame["y"], (frame["date"] - START) / pd.Timedelta(days=1)])


def frame(stations=6, days=40, seed=0):
    """Values of `true_model`, with some gaps, a station that closes early, and one that never measures b."""
    rng = np.random.default_rng(seed)
    points = visits(stations, days, rng)
    values = (np.linalg.cholesky(covariance(points, points)) @ rng.normal(size=2 * len(points))).reshape(2, -1)
    station = np.repeat(np.arange(stations), days)
    values[rng.uniform(size=values.shape) < 0.05] = np.nan
    values[:, (station == 0) & (points[:, 2] > 0.6 * days)] = np.nan
    values[1, station == 1] = np.nan
    return table(points).assign(station=station, a=10 + values[0], b=values[1]).dropna(subset=["a", "b"], how="all")


def samples(frame, variables=("a", "b"), **options):
    return bg.Samples(frame, ["x", "y"], variables, time="date", units={"x": "km", "y": "km"}, **options)


def cokriged(frame, with_data, prior, of_mean):
    """Ordinary cokriging by one dense solve. The arguments are covariances with all cells, and weights of the means."""
    values = frame[["a", "b"]].to_numpy().T.ravel()
    has = np.isfinite(values)
    points = points_of(frame)
    design = np.kron(np.eye(2), np.ones((len(points), 1)))[has]
    system = np.block([[covariance(points, points)[np.ix_(has, has)], design], [design.T, np.zeros((2, 2))]])
    right = np.hstack([with_data[:, has], of_mean]).T
    weights = np.linalg.solve(system, right)
    return values[has] @ weights[:-2], prior - (weights * right).sum(axis=0)


def shorten_irish_wind(monkeypatch):
    """Leave four stations and the three weeks that the manual's examples name."""
    wind = bg.datasets.irish_wind()
    frame = wind.to_frame().query("'1961-09-05' <= date <= '1961-09-25'")
    frame = frame[frame["station"].isin(["Valentia", "Birr", "Dublin", "Malin Head"])]
    short = bg.Samples(frame, wind.coords, wind.variables, time=wind.time, crs=wind.crs, units=wind.units)
    monkeypatch.setattr(bg.datasets, "irish_wind", lambda: short)
