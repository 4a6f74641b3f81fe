"""What can be cokriged: variables, their combinations, scale components and factors, all as linear functionals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.structure import kernel_of, name_of
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data import columns
from bayesgeo.errors import InputError, check_choice, listing
from bayesgeo.problem.observation.observations import Observations


class Quantities(NamedTuple):
    """Some quantities at a target, for one posterior draw.

    Under a delay a target is a different site for each variable, and those are its *members*.

    Attributes
    ----------
    weights
        (quantities, members * terms, variables). The covariance with a datum of variable j is
        sum_t weights[:, t, j] k_t.
    own
        (quantities, members * members * terms): the same for each one's own variance.
    drift
        (quantities, features, coefficients).
    level
        What the centring of the variables took off each.
    """

    weights: np.ndarray
    own: np.ndarray
    drift: np.ndarray
    level: np.ndarray


class ComponentSums(NamedTuple):
    """Sums of components, by `loads` (quantities, structures, variables), and of `means` (quantities, variables)."""

    loads: np.ndarray
    means: np.ndarray

    def quantities(self, observations: Observations, terms: Terms, draw: Draw) -> Quantities:
        parts, count = terms.parts(draw), len(self.loads)
        members = "i" if terms.family.separates_variables else ""
        weights = np.einsum(f"qui,utij->q{members}tj", self.loads, parts).reshape(count, -1, parts.shape[-1])
        own = np.einsum(f"qui,utij,qutj->q{members and 'ij'}t", self.loads, parts, self.loads[:, terms.family.partners])
        drift = np.tensordot(self.means, observations.drift.loading, 1)
        return Quantities(weights, own.reshape(count, -1), drift, self.means @ observations.centre)


def _carriers(family: Family, draw: Draw, kept: np.ndarray) -> np.ndarray:
    """For each variable, whether its mean is kept along with these structures, whose last entry is "mean".

    No data can part an unbounded component from the mean, so it takes the mean with it (Rivoirard 2003, 6.2).
    """
    carries = np.array(
        [draw[name_of(s, "sill")].diagonal() * (not kernel_of(s).is_bounded) > 0 for s in family.structures]
    )
    with_kept, with_rest = carries[kept[:-1]].any(axis=0), carries[~kept[:-1]].any(axis=0)
    if (with_kept & with_rest).any():
        raise InputError(
            f"{listing(s.name for s in family.unbounded)} are all unbounded, so no cokriging can tell them apart. "
            "Keep or filter them together, or fit a model with one such structure."
        )
    return with_kept | (kept[-1] & ~with_rest)


def kept_scales(family: Family, without: str | Sequence[str] | None) -> np.ndarray:
    """Which structures remain after a filter, and last whether the mean does."""
    names = [*family.names, "mean"]
    removed = columns.names("without", without) if without is not None and np.size(without) else ()
    for name in removed:
        check_choice("structure", name, names)
    if set(removed) == set(names):
        raise InputError("That would filter out everything. Keep a structure, or the mean.")
    if "mean" in removed and any(s.name not in removed for s in family.unbounded):
        raise InputError(
            f"The mean is part of the unbounded {family.unbounded[0].name!r}. Filter out both, or neither."
        )
    return ~np.isin(names, removed)


def combinations(family: Family, draw: Draw, coefficients: np.ndarray, kept: np.ndarray) -> ComponentSums:
    """Combinations of the variables, (quantities, variables), with only the `kept` scales."""
    return ComponentSums(kept[:-1, None] * coefficients[:, None], coefficients * _carriers(family, draw, kept))


def components(family: Family, draw: Draw, size: int) -> ComponentSums:
    """For each variable, the component of each structure and then the mean."""
    each = [combinations(family, draw, np.eye(size), kept) for kept in np.eye(len(family.structures) + 1, dtype=bool)]
    loads, means = (np.stack(arrays, axis=1) for arrays in zip(*each, strict=True))
    return ComponentSums(loads.reshape(-1, *loads.shape[2:]), means.reshape(-1, size))


def factors(observations: Observations, terms: Terms, draw: Draw, found: Factors) -> Quantities:
    """Factors, structure by structure. They have no delay, like the first variable."""
    family, size = terms.family, len(observations.variables)
    first = family.factorisation.weights(terms.parts(draw), found)
    first = first.reshape(-1, *first.shape[-2:])
    (count, length, _), members = first.shape, size if family.separates_variables else 1
    weights, own = np.zeros((count, members * length, size)), np.zeros((count, members**2 * length))
    structure = np.arange(count) // (count // len(family.structures))
    weights[:, :length], own[np.arange(count), structure] = first, 1
    means = np.zeros((count, size))
    if family.unbounded:
        if np.iscomplexobj(found.scores) or len(family.unbounded) > 1:
            raise InputError(
                "The factors of an unbounded structure need an LMC or LCCM that has only one. Use components."
            )
        unbounded = family.structures.index(family.unbounded[0])
        means[structure == unbounded] = found.scores[unbounded]
        # A factor beyond the sill's rank is not in the data, and an unbounded one has no variance to keep.
        own[(structure == unbounded) & ~means.any(axis=1)] = 0
    return Quantities(weights, own, np.tensordot(means, observations.drift.loading, 1), np.zeros(count))
