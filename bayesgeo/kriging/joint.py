"""The joint distribution of several variables, or of several points, within each target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data import columns
from bayesgeo.data.measurements import deviations
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, rows
from bayesgeo.kriging import quantities
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.system import NEGLIGIBLE, Neighbourhood
from bayesgeo.kriging.target_sites import TargetLags, TargetSites
from bayesgeo.kriging.tiles import BATCH_NUMBERS, Moments
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import Bar
from bayesgeo.threads import thread_map

_TILE_PAIRS = 300_000

_FEW_VALUES = 150
_FEW_TARGETS = 9
"""Threads cost more than they gain on a batch that is below both."""


class JointNormal(NamedTuple):
    """The distribution within each of some targets, under one draw. Its entries run variable by variable.

    Attributes
    ----------
    draw
        The index of the draw.
    mean, covariance
        (targets, variables * points) and (targets, variables * points, variables * points).
    first_target
        It has the support that they all share.
    spread
        (variables, targets): what multiplies each variable's stationary field, if anything does.
    """

    draw: int
    mean: np.ndarray
    covariance: np.ndarray
    first_target: TargetSites
    spread: np.ndarray | None


type Summarise = Callable[[JointNormal], np.ndarray]
"""Gives what is to be kept of a distribution, with the targets along the last axis."""


def collocated_values(cokriging: Cokriging, targets: Targets) -> np.ndarray:
    """The secondary variables at the targets, transformed, and their errors' variances: (targets, variables, 2)."""
    observations = cokriging.observations
    collocated = np.empty((len(targets.points), len(cokriging.secondary), 2))
    for position, index in enumerate(cokriging.secondary):
        name = observations.variables[index]
        transform = observations.transforms[index]
        values = _read_secondary(observations, index, targets)
        error = deviations(targets.frame, name, observations.samples.errors.get(name, 0))
        transformed_error = error * np.exp(transform.log_jacobian(values))
        collocated[:, position, 0] = transform.forward(values)
        collocated[:, position, 1] = transformed_error**2
    return collocated


def _read_secondary(observations: Observations, index: int, targets: Targets) -> np.ndarray:
    """One collocated variable at the targets, in original units."""
    name = observations.variables[index]
    frame = targets.frame
    if name not in frame:
        raise InputError(
            f"{name} is collocated, but the targets lack it. Add it to their table, or to their covariates."
        )
    values = columns.numbers(frame, name)
    is_empty = np.isnan(values)
    if is_empty.any():
        raise InputError(
            f"{name} is collocated, but missing at some targets ({rows(frame.index[is_empty])}). Fill it in."
        )
    # They are judged beside the samples' values too, since targets may be few.
    of_samples = observations.original[observations.variable == index]
    is_code = columns.no_data_codes(np.concatenate([values, of_samples]))[: len(values)]
    if is_code.any():
        raise InputError(
            f"{name} is collocated, but holds {values[is_code][0]:g} at some targets ({rows(frame.index[is_code])}), a "
            "usual code for a missing value. Fill those in or leave them out; if it is real, change the units."
        )
    observations.transforms[index].check(name, values, frame.index.to_numpy())
    if name in observations.samples.supports and not targets.shape.any():
        raise InputError(f"{name} has a support, and a collocated value is on its target's. Predict on that support.")
    return values


def _prior_covariance(
    terms: Terms, draw: Draw, pairs: Sequence[Sequence[Pairs]], variables: Sequence[int], kept: np.ndarray
) -> np.ndarray:
    """The covariance of the variables at the points of one target, whose members have these `pairs`."""
    both_are_kept = kept[:-1, None] & kept[terms.family.partners]
    m = np.einsum("ut,utij->tij", both_are_kept, terms.parts(draw))
    k = [[terms.kernels(draw, each) for each in row] for row in pairs]
    points = round(np.sqrt(k[0][0].shape[1]))
    member = np.minimum(np.arange(m.shape[1]), len(k) - 1)

    def between(first: int, second: int) -> np.ndarray:
        return (m[:, first, second] @ k[member[first]][member[second]]).reshape(points, points)

    return np.block([[between(first, second) for second in variables] for first in variables])


def _condition(mean: np.ndarray, covariance: np.ndarray, entry: int, measured: np.ndarray, prior: float) -> None:
    """Condition each target, in place, on a value of one entry. An entry that is fixed already adds nothing.

    `measured` holds the value and its error's variance, as (targets, 2). `prior` is the entry's prior variance.
    """
    value, error_variance = measured.T
    with_entry = covariance[:, :, entry].copy()
    variance = covariance[:, entry, entry] + error_variance
    gain = with_entry / np.where(variance > NEGLIGIBLE * prior, variance, np.inf)[:, None]
    mean += gain * (value - mean[:, entry])[:, None]
    covariance -= gain[:, :, None] * with_entry[:, None]


@dataclass(frozen=True, eq=False)
class JointCokriging:
    """Cokriges a group of variables together, under each of the detailed draws.

    Attributes
    ----------
    group
        The indices of the modelled variables.
    kept
        Which structures remain after a filter, and last whether the mean does.
    by_point
        Whether a target stands for its points, or for their average.
    """

    cokriging: Cokriging
    group: Sequence[int]
    kept: np.ndarray
    by_point: bool

    @property
    def _draws(self) -> Sequence[Draw]:
        return self.cokriging.draws[: self.cokriging.detailed]

    @property
    def _variables(self) -> list[int]:
        """The group, followed by the collocated variables on which it is conditioned."""
        return [*self.group, *(index for index in self.cokriging.secondary if index not in self.group)]

    def summaries(
        self, targets: TargetSites, collocated: np.ndarray, summarise: Summarise, numbers: int, bar: Bar
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the indices of batches of targets with their summaries, stacked over the draws.

        A summary takes about so many `numbers` for each point.
        """
        cokriging = self.cokriging
        coefficients = np.eye(len(cokriging.observations.variables))[self._variables]
        sums = quantities.combinations(cokriging.terms.family, self._draws[0], coefficients, self.kept)
        wanted = sums.by_draw(cokriging.observations, cokriging.terms, self._draws)
        batch_size = max(BATCH_NUMBERS // (len(wanted) * numbers), 1)

        def of_batch(batch: np.ndarray, near: Neighbourhood, pairs: Sequence[Sequence[Pairs]]) -> np.ndarray:
            sites = targets.take(batch)
            measured = collocated[batch]
            tiles = sites.tiles(max(min(_TILE_PAIRS // near.sites.sizes.sum(), BATCH_NUMBERS // numbers), 1))

            def of_draw(index: int) -> np.ndarray:
                by_tile = self._distributions(index, wanted[index], near, pairs, sites, measured, tiles)
                summary = np.concatenate([summarise(distribution) for distribution in by_tile], axis=-1)
                bar.advance(len(batch) / len(wanted))
                return summary

            is_light = len(near.values) < _FEW_VALUES and len(batch) < _FEW_TARGETS
            return np.array(thread_map(of_draw, range(len(wanted)), serial=is_light))

        for support in np.unique(targets.sites.support):
            alike = np.flatnonzero(targets.sites.support == support)
            members = self._entries_of(targets.take(alike[:1])).sites.by_member()
            pairs = [[Pairs.across(first, second) for second in members] for first in members]
            for batch, near in cokriging.batches(targets.take(alike), batch_size, wanted):
                yield alike[batch], of_batch(alike[batch], near, pairs)

    def _entries_of(self, targets: TargetSites) -> TargetSites:
        return targets.points() if self.by_point else targets

    def _distributions(
        self,
        index: int,
        wanted: Quantities,
        near: Neighbourhood,
        pairs: Sequence[Sequence[Pairs]],
        targets: TargetSites,
        collocated: np.ndarray,
        tiles: Sequence[slice],
    ) -> Iterator[JointNormal]:
        """Tile by tile, under the draw of one index. The targets share a support, which has these `pairs`."""
        cokriging = self.cokriging
        draw = cokriging.draws[index]
        variables = self._variables
        system = cokriging.system(near, index)
        dual = system.dual()
        prior = _prior_covariance(cokriging.terms, draw, pairs, variables, self.kept)
        of_group = slice(len(prior) // len(variables) * len(self.group))

        for tile in tiles:
            in_tile = targets.take(tile)
            lags = TargetLags(self._entries_of(in_tile), near.sites)
            k = lags.kernels(cokriging.terms, draw)
            by_variable = dual.mean(wanted, k, lags.features)[0]
            if not cokriging.shares_drift(near):
                by_variable[near.undetermined(wanted, lags.features)] = np.nan
            mean = by_variable.reshape(len(variables), len(in_tile), -1).swapaxes(0, 1).reshape(len(in_tile), -1)
            covariance = system.covariance(wanted, k, lags.features, prior)

            for position, secondary in enumerate(cokriging.secondary):
                entry = variables.index(secondary)
                _condition(mean, covariance, entry, collocated[tile, position], prior[entry, entry])

            is_uncertain = np.einsum("nii->ni", covariance) > NEGLIGIBLE * prior.diagonal()
            covariance *= is_uncertain[:, :, None] & is_uncertain[:, None]
            spread = wanted.spread_at(in_tile.features)
            yield JointNormal(
                index, mean[:, of_group], covariance[:, of_group, of_group], in_tile.take(slice(1)), spread
            )


def collocated_moments(
    cokriging: Cokriging, targets: TargetSites, coefficients: np.ndarray, collocated: np.ndarray, bar: Bar
) -> Iterator[Moments]:
    """The moments of combinations of the variables, (quantities, variables), given the collocated values."""

    def mean_and_variance(distribution: JointNormal) -> np.ndarray:
        mean = coefficients @ distribution.mean.T
        variance = np.einsum("qi,nij,qj->qn", coefficients, distribution.covariance, coefficients)
        return np.array([mean, np.maximum(variance, 0)])

    every_variable = range(coefficients.shape[1])
    every_scale = quantities.kept_scales(cokriging.terms.family, without=None)
    together = JointCokriging(cokriging, every_variable, every_scale, by_point=False)
    for batch, moments in together.summaries(targets, collocated, mean_and_variance, 2 * len(coefficients), bar):
        yield Moments(batch, moments[:, 0], moments[:, 1])
