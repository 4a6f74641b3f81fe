"""Data from which no covariance can be estimated, caught before any sampling."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesgeo.covariance.family import Family
from bayesgeo.errors import InputError, count, listing, rows, warn
from bayesgeo.problem.observation.observations import Observations

_LEAST_PLACES = 3
_LARGEST_BEND = 0.15
_COLLINEAR = 1e-10
"""An eigenvalue of the correlation matrix below which the variables are dependent."""


def check_estimable(observations: Observations) -> None:
    """Refuse data that say nothing about a range or a sill, or that have no density."""
    for index, name in enumerate(observations.variables):
        own = (observations.variable == index) & ~observations.is_slope
        places = len(np.unique(observations.places[observations.sample[own]], axis=0))
        if places < _LEAST_PLACES:
            raise InputError(
                f"{name} is measured at only {count(places, 'place')} ({rows(observations.labels(own))}). "
                f"Estimating a covariance takes at least {_LEAST_PLACES}, and a useful one some 30. Add "
                "samples, or fix every sill and range to cokrige with a known model."
            )
        values = observations.original[own]
        if np.ptp(values) <= 1e-13 * np.abs(values).max():
            raise InputError(
                f"{name} is constant (always {values[0]:g}), so it has no covariance to estimate. Leave "
                "it out of the variables."
            )


def check_varies(observations: Observations) -> None:
    """Refuse variables that follow exactly from their drift, or from each other."""
    table, names = observations.table, np.array(observations.variables)
    for index, name in enumerate(names):
        if np.nanstd(table[:, index]) <= 1e-9 * observations.values[observations.variable == index].std():
            raise InputError(
                f"{name} follows exactly from its drift, so it has no covariance. Leave out one of the two."
            )
    _check_independent(table, names)
    _warn_of_copies(observations, table)


def warn_of_weak_spots(observations: Observations, family: Family) -> None:
    """Warn of errors that are large beside a transform's curvature, and of a nugget that no value has."""
    free_nugget = any(s not in family.spatial and not isinstance(s.sill, tuple) for s in family.structures)
    for index, (name, transform) in enumerate(zip(observations.variables, observations.transforms, strict=True)):
        own = observations.variable == index
        if free_nugget and observations.samples.shape[observations.sample[own]].all():
            warn(
                f"Every value of {name} is an average or a slope, which no nugget enters. Its nugget keeps the prior, "
                "and widens predictions at points. Remove the Nugget or fix its sill, and give any errors in Samples."
            )
        noisy = own & (observations.noise > 0) & (observations.lower == observations.upper)
        values, sd = observations.original[noisy], np.sqrt(observations.noise[noisy])
        bend = transform.log_jacobian(transform.inverse(transform.forward(values) + sd)) - transform.log_jacobian(
            values
        )
        if len(sd) and np.median(np.abs(bend)) > _LARGEST_BEND and np.ptp(sd) > 0.1 * sd.mean():
            warn(
                f"The errors of {name} are large beside its values. They pass through the transform at the measured "
                "values, so low readings count too little. Make errors proportional to values, or use no transform."
            )


def _check_independent(table: np.ndarray, names: np.ndarray) -> None:
    """Try each pair of variables, and each set that is measured together, where they overlap."""
    measured = np.isfinite(table)
    patterns, uses = np.unique(measured, axis=0, return_counts=True)
    together = [np.flatnonzero(patterns[i]).tolist() for i in np.argsort(-uses)[:200]]
    for group in [list(pair) for pair in combinations(range(len(names)), 2)] + together:
        shared = np.unique(table[measured[:, group].all(axis=1)][:, group], axis=0)
        if len(group) < 2 or len(shared) < len(group) + 2 or not np.ptp(shared, axis=0).all():
            continue
        values, vectors = np.linalg.eigh(np.corrcoef(shared.T))
        if values[0] < _COLLINEAR:
            involved = names[group][np.abs(vectors[:, 0]) > 1e-4]
            raise InputError(
                f"{listing(involved, 20)} are perfectly correlated: in the {len(shared)} samples that they "
                "share, each follows exactly from the rest. Leave one out, and compute its map from the others."
            )


def _warn_of_copies(observations: Observations, table: np.ndarray) -> None:
    measured = np.isfinite(table)
    measured[observations.sample, observations.variable] &= observations.lower == observations.upper
    if observations.classes:
        measured[:, observations.classes.modelled] = False
    copies = pd.DataFrame(np.column_stack([observations.places, observations.samples.shape, table])).duplicated()
    copies = copies.to_numpy() & measured.any(axis=1)
    if copies.any():
        labels = dict.fromkeys(observations.labels(copies[observations.sample]))
        warn(
            f"The place and all the values of an earlier sample occur again ({rows(labels)}). They count "
            "as replicates that agree perfectly, which shrinks the nugget. If they are copies, remove them."
        )
