"""Cokriging of groups of values from all the others, without a new system for each group.

With P the precision matrix after the drift is projected out, the errors of a deleted group G are
P_GG^-1 (P y)_G, and their covariance is P_GG^-1 (Dubrule 1983).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.kriging import mixture
from bayesgeo.kriging.neighbourhoods import local_batches
from bayesgeo.kriging.system import Neighbourhood, System
from bayesgeo.likelihood.limits import is_small
from bayesgeo.problem.problem import Problem
from bayesgeo.progress import Bar
from bayesgeo.threads import thread_map


class Deleted(NamedTuple):
    """For each draw and value: its mean and variance, and the joint log-density of its whole group."""

    mean: np.ndarray
    variance: np.ndarray
    log_density: np.ndarray


def _patches(
    problem: Problem, groups: Sequence[np.ndarray], offsets: Offsets
) -> Iterator[tuple[np.ndarray, Sequence[np.ndarray]]]:
    """Sets of values that are solved together, each with the groups that it predicts."""
    observations = problem.observations
    if is_small(problem):
        yield np.arange(len(observations)), groups
        return
    places = problem.sites.coords[problem.site]
    if all(len(np.unique(places[group], axis=0)) == 1 for group in groups[:100]):
        for batch, near in local_batches(problem, places[[group[0] for group in groups]], 300, offsets):
            own = [groups[index] for index in batch]
            yield np.union1d(near, np.concatenate(own)), own
        return
    # A large region is predicted piece by piece, each from the values nearest to it outside.
    for group in groups:
        outside = ~np.isin(np.arange(len(observations)), group)
        for batch, near in local_batches(problem, places[group], 400, offsets, outside):
            yield np.union1d(near, group[batch]), [group[batch]]


def _log_density(error: np.ndarray, covariance: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """That of each group, value by value given those before it. The bounds are relative to the values.

    A censored value counts with the probability of its interval. Its inverse is then a proper importance
    weight, though the later terms depend on the earlier imputed values.
    """
    factor = np.linalg.cholesky(covariance)
    sd, score = np.einsum("gii->gi", factor), np.linalg.solve(factor, error[..., None])[..., 0]
    terms, censored = -(score**2 + np.log(2 * np.pi * sd**2)) / 2, lower < upper
    terms[censored] = mixture.log_interval(*((score + bound / sd)[censored] for bound in (lower, upper)))
    return terms.sum(axis=1)


def delete(problem: Problem, terms: Terms, draws: Sequence[Draw], groups: Sequence[np.ndarray], bar: Bar) -> Deleted:
    """Leave out each group of values in turn. Values that are in no group stay NaN."""
    observations = problem.observations
    censored = observations.lower < observations.upper
    result = Deleted(*np.full((3, len(draws), len(observations)), np.nan))
    for values, own in _patches(problem, groups, Offsets.of(terms.family, draws)):
        near = Neighbourhood.of(problem, values)
        row = np.empty(len(observations), int)
        row[near.values] = np.arange(len(values))
        ordered = [group[np.argsort(censored[group], kind="stable")] for group in own]
        by_size = [np.array([g for g in ordered if len(g) == size]) for size in {len(g) for g in own}]

        def solve(index: int, near: Neighbourhood = near, row: np.ndarray = row, by_size: list = by_size) -> None:
            block, weighted = System(near, terms, draws[index]).precision()
            values = observations.filled(draws[index])
            for members in by_size:
                covariance = np.linalg.inv(block(row[members]))
                error = (covariance @ weighted[row[members], None])[..., 0]
                bounds = (x[members] - values[members] for x in (observations.lower, observations.upper))
                result.mean[index, members] = values[members] - error
                result.variance[index, members] = np.einsum("gii->gi", covariance)
                result.log_density[index, members] = _log_density(error, covariance, *bounds)[:, None]
                bar.advance(members.size / len(draws))

        thread_map(solve, range(len(draws)))
    if not is_small(problem):
        # The pieces of a region count as independent, given the data outside it.
        for group in groups:
            if len(group) > 1:
                result.log_density[:, group] = np.unique(result.log_density[:, group], axis=1).sum(axis=1)[:, None]
    return result
