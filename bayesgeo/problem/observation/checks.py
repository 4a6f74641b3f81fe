"""Data from which no covariance can be estimated, caught before any sampling."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.time_kernels import SiteEffect
from bayesgeo.data.transforms import Transform
from bayesgeo.errors import InputError, count, listing, rows, warn
from bayesgeo.problem.observation.observations import Observations

_LEAST_PLACES = 3
_LARGEST_BEND = 0.15
"""The change in the log of a transform's slope, over one error's length, beyond which the error is distorted."""

_COLLINEAR = 1e-10
"""An eigenvalue of the correlation matrix below which the variables are dependent."""

_MOST_PATTERNS = 200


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


def check_revisited(observations: Observations, family: Family) -> None:
    """Refuse to estimate what a survey with a time cannot show, and warn of a model in which nothing changes."""
    samples = observations.samples
    if samples.time is None:
        return
    if not np.ptp(samples.places[:, -1]):
        raise InputError(
            f"All samples have the same {samples.time}, so nothing can be learnt of time. Leave out time=."
        )
    if not np.ptp(samples.map_places, axis=0).any():
        raise InputError(f"All samples lie at one place. For one series, give coords={samples.time!r} and no time.")
    if not samples.is_revisited and any(isinstance(structure, SiteEffect) for structure in family.structures):
        warn("No site is sampled twice, so a SiteEffect cannot be told from the nugget. Leave it out.")
    if len(family.lasting) == len(family.spatial):
        warn(
            "The samples have a time, but no structure changes with it, so every change counts as nugget and the maps "
            'are the same at all times. Give a structure duration="free", or use the default model.'
        )


def check_varies(observations: Observations) -> None:
    """Refuse variables that follow exactly from their drift, or from each other. Warn of copies."""
    table = observations.table
    for index, name in enumerate(observations.variables):
        if np.nanstd(table[:, index]) <= 1e-9 * observations.values[observations.variable == index].std():
            raise InputError(
                f"{name} follows exactly from its drift, so it has no covariance. Leave out one of the two."
            )
    _check_independent(table, np.array(observations.variables))
    _warn_of_copies(observations)


def warn_of_weak_spots(observations: Observations, family: Family) -> None:
    """Warn of errors that are large beside a transform's curvature, and of a nugget that no value has."""
    for index, name in enumerate(observations.variables):
        own = observations.variable == index
        if family.estimates_a_nugget and observations.samples.shape[observations.sample[own]].all():
            warn(
                f"Every value of {name} is an average or a slope, which no nugget enters. Its nugget keeps the prior, "
                "and widens predictions at points. Remove the Nugget or fix its sill, and give any errors in Samples."
            )
        is_noisy = own & (observations.noise > 0) & (observations.lower == observations.upper)
        sd = np.sqrt(observations.noise[is_noisy])
        if len(sd) and _distorts(observations.transforms[index], observations.original[is_noisy], sd):
            warn(
                f"The errors of {name} are large beside its values. They pass through the transform at the measured "
                "values, so low readings count too little. Make errors proportional to values, or use no transform."
            )


def _distorts(transform: Transform, values: np.ndarray, sd: np.ndarray) -> bool:
    """Whether a transform bends within errors whose sds, on its own scale, differ from value to value."""
    one_error_away = transform.inverse(transform.forward(values) + sd)
    bend = transform.log_jacobian(one_error_away) - transform.log_jacobian(values)
    return bool(np.median(np.abs(bend)) > _LARGEST_BEND and np.ptp(sd) > 0.1 * sd.mean())


def _check_independent(table: np.ndarray, names: np.ndarray) -> None:
    """Try each pair of variables, and each set that is measured together, where they overlap."""
    is_measured = np.isfinite(table)
    patterns, uses = np.unique(is_measured, axis=0, return_counts=True)
    pairs = [list(pair) for pair in combinations(range(len(names)), 2)]
    together = [np.flatnonzero(patterns[index]).tolist() for index in np.argsort(-uses)[:_MOST_PATTERNS]]
    for group in pairs + together:
        shared = np.unique(table[is_measured[:, group].all(axis=1)][:, group], axis=0)
        if len(group) < 2 or len(shared) < len(group) + 2 or not np.ptp(shared, axis=0).all():
            continue
        values, vectors = np.linalg.eigh(np.corrcoef(shared.T))
        if values[0] < _COLLINEAR:
            involved = names[group][np.abs(vectors[:, 0]) > 1e-4]
            raise InputError(
                f"{listing(involved, 20)} are perfectly correlated: in the {len(shared)} samples that they "
                "share, each follows exactly from the rest. Leave one out, and compute its map from the others."
            )


def _warn_of_copies(observations: Observations) -> None:
    """Name the rows that were left out as copies, or else those that may be copies and stay in."""
    if observations.copied_rows:
        labels = observations.samples.frame.index[list(observations.copied_rows)]
        warn(
            f"Values of an earlier sample occur again at its place ({rows(labels)}). They are taken for copies and "
            "count once, since replicates that agree perfectly would shrink the nugget to nothing. If they are true "
            "replicates, give the precision of the readings in Samples(errors=...)."
        )
        return

    is_exact = np.isfinite(observations.table)
    is_exact[observations.sample, observations.variable] &= observations.lower == observations.upper
    if observations.classes:
        is_exact[:, observations.classes.modelled] = False
    samples = pd.DataFrame(np.column_stack([observations.places, observations.samples.shape, observations.table]))
    is_copy = samples.duplicated().to_numpy() & is_exact.any(axis=1)
    if is_copy.any():
        where = rows(dict.fromkeys(observations.labels(is_copy[observations.sample])))
        warn(
            f"The place and all the values of an earlier sample occur again ({where}). They count "
            "as replicates that agree perfectly, which shrinks the nugget. If they are copies, remove them."
        )
