"""What can be cokriged: variables, their combinations, scale components and factors, all as linear functionals."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.structure import kernel_of, name_of
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data import columns
from bayesgeo.data.spread import COEFFICIENTS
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
    log_spread
        (quantities, features of the spread), which are a target's last features. It has no columns for quantities of
        the stationary field.
    """

    weights: np.ndarray
    own: np.ndarray
    drift: np.ndarray
    level: np.ndarray
    log_spread: np.ndarray

    def spread_at(self, features: np.ndarray) -> np.ndarray | None:
        """(quantities, targets): what multiplies the stationary field in each, if anything does."""
        count = self.log_spread.shape[1]
        return np.exp(self.log_spread @ features[:, -count:].T) if count else None


def _drift_of(observations: Observations, means: np.ndarray) -> np.ndarray:
    """`Quantities.drift`, for sums of the variables' means. The features of a spread have no part in it."""
    drift = np.tensordot(means, observations.drift.loading, 1)
    if observations.spread is None:
        return drift
    return np.pad(drift, [(0, 0), (0, len(observations.spread.centre)), (0, 0)])


class ComponentSums(NamedTuple):
    """Quantities that are weighted sums of the variables' components and means, whatever the parameters.

    Attributes
    ----------
    loads
        (quantities, structures, variables): the coefficient of each component.
    means
        (quantities, variables): that of each mean.
    is_stationary
        Whether the components are those of the stationary field, before any spread multiplies them.
    """

    loads: np.ndarray
    means: np.ndarray
    is_stationary: bool = False

    def quantities(self, observations: Observations, terms: Terms, draw: Draw) -> Quantities:
        """The sums under one draw."""
        parts = terms.parts(draw)
        partner_loads = self.loads[:, terms.family.partners]
        if terms.family.separates_variables:
            weights = np.einsum("qui,utij->qitj", self.loads, parts)
            own = np.einsum("qui,utij,qutj->qijt", self.loads, parts, partner_loads)
        else:
            weights = np.einsum("qui,utij->qtj", self.loads, parts)
            own = np.einsum("qui,utij,qutj->qt", self.loads, parts, partner_loads)
        count = len(self.loads)
        return Quantities(
            weights=weights.reshape(count, -1, parts.shape[-1]),
            own=own.reshape(count, -1),
            drift=_drift_of(observations, self.means),
            level=self.means @ observations.centre,
            log_spread=self._log_spread(observations, draw),
        )

    def _log_spread(self, observations: Observations, draw: Draw) -> np.ndarray:
        """Under a spread, a sum may hold only one variable, since each has its own."""
        if observations.spread is None or self.is_stationary:
            return np.empty((len(self.loads), 0))
        is_involved = self.loads.any(axis=1)
        assert (is_involved.sum(axis=1) <= 1).all()
        return is_involved @ draw[COEFFICIENTS]

    def by_draw(self, observations: Observations, terms: Terms, draws: Sequence[Draw]) -> list[Quantities]:
        """The sums under each of some draws."""
        return [self.quantities(observations, terms, draw) for draw in draws]


def _keeps_mean(family: Family, draw: Draw, kept: np.ndarray) -> np.ndarray:
    """For each variable, whether its mean is kept along with these structures, whose last entry is "mean".

    No data can part an unbounded component from the mean, so it takes the mean with it (Rivoirard 2003, 6.2).
    """
    is_present = np.array([draw[name_of(structure, "sill")].diagonal() > 0 for structure in family.structures])
    is_unbounded = np.array([not kernel_of(structure).is_bounded for structure in family.structures])
    carries_mean = is_present & is_unbounded[:, None]
    with_kept = carries_mean[kept[:-1]].any(axis=0)
    with_rest = carries_mean[~kept[:-1]].any(axis=0)
    if (with_kept & with_rest).any():
        names = listing(structure.name for structure in family.unbounded)
        raise InputError(
            f"{names} are all unbounded, so no cokriging can tell them apart. "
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
    if "mean" in removed and any(structure.name not in removed for structure in family.unbounded):
        raise InputError(
            f"The mean is part of the unbounded {family.unbounded[0].name!r}. Filter out both, or neither."
        )
    return ~np.isin(names, removed)


def combinations(family: Family, draw: Draw, coefficients: np.ndarray, kept: np.ndarray) -> ComponentSums:
    """Combinations of the variables, (quantities, variables), with only the `kept` scales."""
    loads = kept[:-1, None] * coefficients[:, None]
    means = coefficients * _keeps_mean(family, draw, kept)
    return ComponentSums(loads, means)


def components(family: Family, draw: Draw, variables: int) -> ComponentSums:
    """For each of so many variables, the component of each structure and then the mean."""
    each_scale_alone = np.eye(len(family.structures) + 1, dtype=bool)
    by_scale = [combinations(family, draw, np.eye(variables), kept) for kept in each_scale_alone]
    loads = np.stack([sums.loads for sums in by_scale], axis=1)
    means = np.stack([sums.means for sums in by_scale], axis=1)
    return ComponentSums(loads.reshape(-1, *loads.shape[2:]), means.reshape(-1, variables))


def factors(observations: Observations, terms: Terms, draws: Sequence[Draw], by_draw: Factors) -> Iterator[Quantities]:
    """Each draw's factors, structure by structure. They have no delay, like the first variable."""
    for index, draw in enumerate(draws):
        own = Factors(by_draw.loadings[index], by_draw.scores[index], by_draw.explained[index])
        yield _factors_of_draw(observations, terms, draw, own)


def _factors_of_draw(observations: Observations, terms: Terms, draw: Draw, of_draw: Factors) -> Quantities:
    family = terms.family
    variables = len(observations.variables)
    members = variables if family.separates_variables else 1
    of_first_member = family.factorisation.weights(terms.parts(draw), of_draw)
    of_first_member = of_first_member.reshape(-1, *of_first_member.shape[-2:])
    count, term_count, _ = of_first_member.shape
    structure = np.arange(count) // (count // len(family.structures))

    weights = np.zeros((count, members * term_count, variables))
    weights[:, :term_count] = of_first_member
    own = np.zeros((count, members**2 * term_count))
    own[np.arange(count), structure] = 1

    means = np.zeros((count, variables))
    if family.unbounded:
        if np.iscomplexobj(of_draw.scores) or len(family.unbounded) > 1:
            raise InputError(
                "The factors of an unbounded structure need an LMC or LCCM that has only one. Use components."
            )
        unbounded = family.structures.index(family.unbounded[0])
        means[structure == unbounded] = of_draw.scores[unbounded]
        # A factor beyond the sill's rank is not in the data, and an unbounded one has no variance to keep.
        own[(structure == unbounded) & ~means.any(axis=1)] = 0
    return Quantities(weights, own, _drift_of(observations, means), np.zeros(count), np.empty((count, 0)))
