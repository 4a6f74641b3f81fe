"""Surveys with awkward geometry, the models that made them, and the changes that must not matter.

A new feature joins these tests by adding a case to `CASES`, or a result to `results`.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import bayesgeo as bg

NUGGET = np.array([[0.06, 0.01], [0.01, 0.04]])
SILL = np.array([[1.0, 0.6], [0.6, 0.8]])
OTHER_SILL = np.array([[0.4, -0.2], [-0.2, 0.5]])
VECTORS = ("delay", "shift", "component_delay", "velocity")
ANISOTROPY = ("azimuth", "ratio", "dip", "rake", "vertical_ratio")
TARGETS = 40


@dataclass(frozen=True)
class Case:
    """A model, a table of its samples with a column `hole`, and targets."""

    model: object
    table: pd.DataFrame
    targets: pd.DataFrame
    variables: tuple[str, ...]
    time: str | None = None

    @property
    def axes(self):
        return [name for name in self.targets if name != self.time]

    def fit(self, **options):
        units = dict.fromkeys(self.axes, "m")
        samples = bg.Samples(self.table, self.axes, self.variables, time=self.time, units=units)
        return self.model.fit(samples, progress=False, **options)

    def moved(self, matrix, change_structure):
        """The same survey under a linear map, with each spatial structure changed to suit."""

        def move(table):
            return table.assign(**dict(zip(self.axes, matrix @ table[self.axes].to_numpy().T, strict=True)))

        def follow(structure):
            if isinstance(structure, bg.Nugget):
                return structure
            vectors = {name: getattr(structure, name) for name in VECTORS if getattr(structure, name) is not None}
            return replace(change_structure(structure), **{name: np.array(x) @ matrix.T for name, x in vectors.items()})

        model = replace(self.model, structures=[follow(structure) for structure in self.model.structures])
        return replace(self, model=model, table=move(self.table), targets=move(self.targets))


def ellipsoid_axes(ndim, azimuth=None, ratio=None, dip=None, rake=None, vertical_ratio=None):
    """Columns for the semi-axes of GSLIB's ellipsoid, from rotations that share no code with the package."""
    turn = Rotation.from_euler("ZXY", [-(azimuth or 0), dip or 0, rake or 0], degrees=True).as_matrix()
    return (turn * [ratio or 1, 1, vertical_ratio or 1])[:ndim, :ndim]


def _anisotropy(structure):
    return {name: getattr(structure, name) for name in ANISOTROPY}


def _holes(rng, ndim, holes, length, inclination=0.1):
    """Samples 1.5 apart down slightly inclined holes that are spread over 100, and the number of each one's hole."""
    collars = np.c_[rng.uniform(0, 100, (holes, ndim - 1)), rng.uniform(0, 2, holes)]
    headings = np.c_[rng.normal(0, inclination, (holes, ndim - 1)), np.ones(holes)]
    places = collars[:, None] + 1.5 * np.arange(length)[:, None] * headings[:, None]
    return places.reshape(-1, ndim), np.repeat(np.arange(holes), length)


def simulated(model, variables, places, hole, axes, rng, time=None):
    """Draw the model's values at some places, which `axes` leads to the user's coordinates. Leave out some of one."""
    names = [*"xyz"[: len(axes) - 1], time] if time else list("xyz"[: len(axes)])
    table = pd.DataFrame(places @ axes.T, columns=names)
    targets = rng.uniform(places.min(axis=0), places.max(axis=0), (TARGETS, len(axes))) @ axes.T
    lags = (table.to_numpy()[:, None] - table.to_numpy()).reshape(-1, len(axes))
    blocks = model.coregionalization(list(variables), len(axes) - bool(time)).covariance(lags).to_numpy()[0, 0]
    size = len(variables)
    matrix = blocks.reshape(len(table), len(table), size, size).transpose(2, 0, 3, 1).reshape(size * len(table), -1)
    values = (np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))).reshape(size, -1)
    values[1:, rng.uniform(size=len(table)) < 0.3] = np.nan
    table = table.assign(hole=hole, **dict(zip(variables, values, strict=True)))
    return Case(model, table, pd.DataFrame(targets, columns=names), tuple(variables), time)


def thin(family, structures, variables, ndim, anisotropy, inclination=0.1, **options):
    """A survey that is as thin as its model, with holes across the thinnest axis."""
    rng = np.random.default_rng(0)
    places, hole = _holes(rng, ndim, 12, 40 // len(variables), inclination)
    size = len(variables)
    spatial = [replace(structure, **anisotropy) for structure in structures]
    model = family([bg.Nugget(sill=NUGGET[:size, :size]), *spatial], **options)
    axes = ellipsoid_axes(ndim, **anisotropy)
    # On a section, the holes run across the long axis.
    return simulated(model, variables, places[:, ::-1] if ndim == 2 else places, hole, axes, rng)


SECTION = {"azimuth": 80.0, "ratio": 1e-4}
DIPPING = {"azimuth": 30.0, "ratio": 0.5, "dip": -20.0, "rake": 10.0, "vertical_ratio": 1e-4}
LEVEL = {"azimuth": 0.0, "ratio": 1.0, "vertical_ratio": 1e-4}


def section():
    return thin(bg.LMC, [bg.Spherical(sill=SILL, range=50)], "ab", 2, SECTION)


def dipping():
    structures = [bg.Exponential(sill=0.4, range=15), bg.Matern(sill=1, range=70)]
    return thin(bg.LMC, structures, "a", 3, DIPPING, mean=bg.Mean(known={"a": 0.0}))


def delay():
    later = ellipsoid_axes(2, **SECTION) @ [6, 10]
    return thin(bg.LMC, [bg.Exponential(sill=SILL, range=40, delay=[[0, 0], later])], "ab", 2, SECTION)


def bmc():
    sill = np.eye(2) + 0.8j * np.array([[0, 1], [-1, 0]])
    return thin(bg.BMC, [bg.Exponential(sill=sill, range=40, shift=[10, 0, 8e-4])], "ab", 3, LEVEL)


def lccm():
    structures = [bg.Exponential(name="u", sill=0.5, range=20), bg.Exponential(name="v", sill=1, range=60)]
    return thin(bg.LCCM, structures, "a", 2, SECTION, cross={"u/v": 0.4})


def nested():
    """Thin beds, and a body that is drawn out down the holes. No one metric suits both."""
    rng = np.random.default_rng(0)
    beds = bg.Exponential(name="beds", sill=SILL, range=400, azimuth=0, ratio=1, vertical_ratio=0.01)
    body = bg.Spherical(name="body", sill=OTHER_SILL, range=25, azimuth=40, ratio=0.3, vertical_ratio=2)
    return simulated(bg.LMC([bg.Nugget(sill=NUGGET), beds, body]), "ab", *_holes(rng, 3, 12, 20), np.eye(3), rng)


def many_variables():
    """Five variables at the same sites, with some blanks, which one system serves."""
    rng = np.random.default_rng(0)
    nugget, short, long = (root @ root.T / 8 for root in rng.normal(size=(3, 5, 8)))
    structures = [
        bg.Nugget(sill=nugget),
        bg.Exponential(name="short", sill=short, range=25, **SECTION),
        bg.Exponential(name="long", sill=long, range=90, **SECTION),
    ]
    nodes = 14.0 * np.indices((7, 7)).reshape(2, -1).T
    places = nodes + rng.uniform(-5, 5, nodes.shape)
    return simulated(bg.LMC(structures), "abcde", places, np.arange(49), ellipsoid_axes(2, **SECTION), rng)


def convolution():
    return thin(bg.LMC, [bg.Exponential(sill=SILL, range=[25, 60])], "ab", 2, SECTION)


def network(*, evenly=True):
    """Stations in a thin strip, under weather that moves along it. Each station is a `hole`."""
    rng = np.random.default_rng(0)
    axes = ellipsoid_axes(2, **SECTION)
    structures = [
        bg.Nugget(sill=NUGGET),
        bg.Exponential(name="lasting", sill=OTHER_SILL, range=60, **SECTION),
        bg.Exponential(name="passing", sill=SILL, range=80, duration=3, velocity=axes @ [4, 12], **SECTION),
    ]
    station, day = np.divmod(np.arange(8 * 25), 25)
    places = np.c_[rng.uniform(0, 100, (8, 2))[station], day + (0 if evenly else rng.uniform(0, 1, len(day)))]
    return simulated(bg.LMC(structures), "ab", places, station, block_diag(axes, 1), rng, time="day")


def uneven_visits():
    return network(evenly=False)


CASES = {
    make.__name__: cache(make)
    for make in (section, dipping, delay, bmc, lccm, nested, many_variables, convolution, network, uneven_visits)
}


def stretched(case):
    """Stretched until the model is isotropic or, if its structures differ, ten-thousandfold along the vertical."""
    ndim = len(case.axes)
    first, *others = (_anisotropy(structure) for structure in case.model.structures[1:])
    if all(other == first for other in others):
        to_isotropy = np.linalg.inv(ellipsoid_axes(ndim, **first))
        return case.moved(to_isotropy, lambda structure: replace(structure, **dict.fromkeys(ANISOTROPY)))
    return case.moved(np.diag([1, 1, 1e4]), lambda s: replace(s, vertical_ratio=1e4 * s.vertical_ratio))


def rotated(case):
    turn = ellipsoid_axes(len(case.axes), azimuth=37)
    return case.moved(turn, lambda structure: replace(structure, azimuth=structure.azimuth + 37))


def shuffled(case):
    """The rows and the targets in another order. Their labels go with them."""
    return replace(case, table=case.table.sample(frac=1, random_state=1), targets=case.targets[::-1])


def variables_reversed(case):
    """A delay is counted after the first variable, so it changes its sign."""

    def follow(structure):
        later = {} if structure.delay is None else {"delay": -np.array(structure.delay)}
        ranges = {"range": structure.range[::-1]} if np.ndim(structure.range) else {}
        return replace(structure, sill=np.array(structure.sill)[::-1, ::-1], **later, **ranges)

    model = replace(case.model, structures=[follow(structure) for structure in case.model.structures])
    return replace(case, model=model, variables=case.variables[::-1])


def with_draws(fit, count):
    """A fit of a known model, with a made-up posterior in which the nugget and the ranges are scaled at random."""
    rng = np.random.default_rng(0)
    posterior = fit.idata["posterior"].to_dataset().isel(draw=np.zeros(count, int)).assign_coords(draw=range(count))
    overall = xr.DataArray(np.exp(0.1 * rng.normal(size=(2, count))), dims=("kind", "draw"))
    for name in sorted(posterior):
        if name == "nugget_sill":
            posterior[name] = posterior[name] * overall[0]
        elif name.endswith("_range"):
            posterior[name] = posterior[name] * overall[1]
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": posterior}))


def _by_label(case, data, variable):
    """Values along `observation`, in an order that depends on neither that of the rows nor that of the variables."""
    labels = case.table.index.to_numpy()[data["row"].to_numpy()]
    return np.lexsort([labels, data[variable].to_numpy()])


def results(case, fit):
    """By name: an estimate and its sd, each in an order that none of the changes affects."""

    def in_order(maps):
        maps = maps.sortby("variate").sortby("point")
        return maps["mean"].to_numpy(), maps["sd"].to_numpy()

    found = {"predict": in_order(fit.predict(case.targets)), "components": in_order(fit.components(case.targets))}
    for by in ("value", "hole"):
        scores = fit.cross_validate(by, interval=0.6827)
        scores = scores.isel(observation=_by_label(case, scores, "measured"))
        found[f"cross_validate by {by}"] = (
            scores["median"].to_numpy(),
            ((scores["upper"] - scores["lower"]) / 2).to_numpy(),
        )
    return found


def leave_one_out(case, fit):
    terms = fit.idata["log_likelihood"].to_dataset()
    return terms["value"].to_numpy()[..., _by_label(case, terms, "variate")]


def errors_in_sds(found, expected):
    """How far an estimate and its sd together lie from others, in the others' sds, wherever those are not zero."""
    (mean, sd), (true_mean, true_sd) = found, expected
    return np.hypot(mean - true_mean, sd - true_sd)[true_sd > 0] / true_sd[true_sd > 0]
