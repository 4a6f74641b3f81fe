"""Which values are left out together."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.errors import InputError, check_choice, count, kept_warnings, rows, warn, whole_number
from bayesgeo.problem.geometry.holes import hole_numbers, site_numbers
from bayesgeo.problem.geometry.ordering import snap, split
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.problem import Problem

_WAYS = ("sample", "value", "block", "site", "hole")


@dataclass(frozen=True, eq=False)
class Folds:
    """The groups of values that are left out together.

    Attributes
    ----------
    by
        One of the ways that `Fit.cross_validate` names, or a column.
    names
        If a column gave the groups, its text for each value.
    """

    problem: Problem
    by: str
    groups: Sequence[np.ndarray]
    names: np.ndarray | None = None

    @classmethod
    def of(cls, problem: Problem, by: str, blocks: int = 10) -> "Folds":
        observations = problem.observations
        frame = observations.samples.frame
        check_choice("way to cross-validate, or column, named", by, [*_WAYS, *frame.columns])
        names = None
        if by not in _WAYS or (by == "hole" and by in frame):
            names = _column_texts(observations, by)
            fold = pd.factorize(names)[0]
        else:
            fold = _fold_numbers(observations, by, blocks)
        if by == "site" and by in frame:
            _warn_if_the_column_differs(observations, fold)

        noun = _noun(by)
        for index, name in enumerate(observations.variables):
            if np.ptp(fold[observations.variable == index]) == 0:
                raise InputError(
                    f"All values of {name} lie in one {noun}, so nothing is left to predict them from. Leave out "
                    "less at a time, or drop that variable."
                )
        groups = list(pd.Series(fold).groupby(fold).indices.values())
        return cls(problem, by, _with_a_drift(observations, groups, noun), names)

    @property
    def noun(self) -> str:
        """What a message calls one fold."""
        return _noun(self.by)

    def described(self, number: int) -> str:
        """One fold, in the terms of the user's table."""
        group = self.groups[number]
        if self.names is not None:
            return f"{self.by} {self.names[group[0]]!r}"
        where = rows(dict.fromkeys(self.problem.observations.labels(group)))
        return where if self.by in ("sample", "value") else f"the {self.by} of {where}"


def fair_way(problem: Problem) -> str:
    """The way to leave out, with each sample, whatever was taken with it: by "hole", by "site", or else by "sample"."""
    observations = problem.observations
    samples = len(np.unique(observations.sample))
    for by in ("hole", "site"):
        with suppress(InputError), kept_warnings():
            groups = Folds.of(problem, by).groups
            if sum(len(np.unique(observations.sample[group])) > 1 for group in groups) and len(groups) < samples:
                return by
    return "sample"


def _noun(by: str) -> str:
    return by if by in _WAYS else "group"


def _column_texts(observations: Observations, name: str) -> np.ndarray:
    cells = columns.column(observations.samples.frame, name).iloc[observations.row]
    texts = np.array([columns.label(cell) for cell in cells], object)
    is_empty = pd.isna(texts)
    if is_empty.any():
        where = rows(dict.fromkeys(observations.labels(is_empty)))
        raise InputError(f"{name} is missing ({where}), so those values belong to no fold. Fill it in.")
    return texts


def _map_places(observations: Observations) -> np.ndarray:
    """The samples' places without a coordinate of dates, unless that is the only one."""
    samples = observations.samples
    if samples.time:
        return samples.map_places
    is_date = np.array([samples.frame[name].dtype.kind == "M" for name in samples.coords])
    return samples.places[:, ~is_date] if is_date.any() and not is_date.all() else samples.places


def _fold_numbers(observations: Observations, by: str, blocks: int) -> np.ndarray:
    """The fold of each value."""
    if by == "value":
        return np.arange(len(observations))
    if by == "sample":
        return observations.sample
    if by == "site":
        return pd.factorize(site_numbers(_map_places(observations)))[0][observations.sample]
    if by == "block":
        return _regions(observations.samples.map_places, blocks)[observations.sample]
    hole = hole_numbers(_map_places(observations))
    if hole is None:
        raise InputError("These samples do not lie along holes. If a column names the holes, give its name as by.")
    return hole[observations.sample]


def _regions(places: np.ndarray, blocks: int) -> np.ndarray:
    """Cut the survey into so many compact regions of equal size."""
    distinct, place = np.unique(snap(places), axis=0, return_inverse=True)
    if whole_number("blocks", blocks, 2) > len(distinct):
        raise InputError(f"There are only {len(distinct)} places to put in {blocks} blocks. Ask for fewer.")
    region = np.empty(len(distinct), int)
    for index, members in enumerate(split(distinct, blocks)):
        region[members] = index
    return region[place]


def _warn_if_the_column_differs(observations: Observations, fold: np.ndarray) -> None:
    cells = columns.column(observations.samples.frame, "site").iloc[observations.row]
    if not np.array_equal(pd.factorize(cells)[0], pd.factorize(fold)[0]):
        warn(
            'by="site" leaves out all that lies at one place, and the column "site" groups the samples in another way. '
            "To go by that column, rename it."
        )


def _with_a_drift(observations: Observations, groups: Sequence[np.ndarray], noun: str) -> list[np.ndarray]:
    """The groups without which every drift term still has data."""
    usable = [
        group for group, share in zip(groups, drift_shares(observations, groups), strict=True) if share < 1 - 1e-9
    ]
    if not usable:
        raise InputError(f"Without any one {noun}, the drift is not determined. Leave out less at a time.")
    if len(usable) < len(groups):
        warn(
            f"Without {len(groups) - len(usable)} of the {count(len(groups), noun)}, a drift term would have no "
            "data, so those are not scored. Merge rare categories to include them."
        )
    return usable


def drift_shares(observations: Observations, groups: Sequence[np.ndarray]) -> np.ndarray:
    """For each group: the largest share that it holds of the information on any combination of the drift's terms."""
    basis, _ = np.linalg.qr(observations.design)
    leverage = (basis**2).sum(axis=1)
    # The sum of the leverages is a bound that serves where it is small, and is far cheaper.
    bounds = [leverage[group].sum() for group in groups]
    return np.array(
        [
            bound if bound < 0.01 else np.linalg.norm(basis[group], 2) ** 2
            for group, bound in zip(groups, bounds, strict=True)
        ]
    )
