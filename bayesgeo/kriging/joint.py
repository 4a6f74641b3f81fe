"""The joint distribution of several variables, or of several points, within each target."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data import columns
from bayesgeo.data.measurements import deviations
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, rows
from bayesgeo.kriging import quantities
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.system import NEGLIGIBLE, Neighbourhood
from bayesgeo.kriging.target_sites import TargetLags, TargetSites
from bayesgeo.kriging.tiles import BATCH_NUMBERS, Moments
from bayesgeo.progress import Bar
from bayesgeo.threads import thread_map

_TILE_PAIRS = 300_000

type Use = Callable[[int, np.ndarray, np.ndarray, TargetSites], np.ndarray]
"""Takes a draw's index; means (targets, variables * points) and their covariances; and the first target.
The targets run along the last axis of its result.
"""


def collocated_values(cokriging: Cokriging, targets: Targets) -> np.ndarray:
    """The secondary variables at the targets, transformed, and their errors' variances: (targets, variables, 2)."""
    observations, found = cokriging.observations, [np.empty((len(targets.points), 0, 2))]
    for index in cokriging.secondary:
        name, transform = observations.variables[index], observations.transforms[index]
        if name not in targets.frame:
            raise InputError(
                f"{name} is collocated, but the targets lack it. Add it to their table, or to their covariates."
            )
        values = columns.numbers(targets.frame, name)
        if (empty := np.isnan(values)).any():
            raise InputError(
                f"{name} is collocated, but missing at some targets ({rows(targets.frame.index[empty])}). Fill it in."
            )
        transform.check(name, values, targets.frame.index.to_numpy())
        if name in observations.samples.supports and not targets.shape.any():
            raise InputError(
                f"{name} has a support, and a collocated value is on its target's. Predict on that support."
            )
        error = deviations(targets.frame, name, observations.samples.errors.get(name, 0))
        found.append(np.c_[transform.forward(values), (error * np.exp(transform.log_jacobian(values))) ** 2][:, None])
    return np.hstack(found)


def _prior(
    terms: Terms, draw: Draw, pairs: Sequence[Sequence[Pairs]], group: Sequence[int], kept: np.ndarray
) -> np.ndarray:
    """The covariance of the variables at the points of one target, variable by variable."""
    both = kept[:-1, None] & kept[terms.family.partners]
    m = np.einsum("ut,utij->tij", both, terms.parts(draw))
    k = [[terms.kernels(draw, each) for each in row] for row in pairs]
    size, member = round(np.sqrt(k[0][0].shape[1])), np.minimum(np.arange(m.shape[1]), len(k) - 1)
    return np.block([[(m[:, i, j] @ k[member[i]][member[j]]).reshape(size, size) for j in group] for i in group])


def _given(mean: np.ndarray, covariance: np.ndarray, position: int, value: np.ndarray, scale: float) -> None:
    """Condition each target on a `value` of one entry, with its error, in place. One fixed already adds nothing."""
    column, variance = covariance[:, :, position].copy(), covariance[:, position, position] + value[1]
    gain = column / np.where(variance > NEGLIGIBLE * scale, variance, np.inf)[:, None]
    mean += gain * (value[0] - mean[:, position])[:, None]
    covariance -= gain[:, :, None] * column[:, None]


def each_target(
    cokriging: Cokriging,
    targets: TargetSites,
    group: Sequence[int],
    kept: np.ndarray,
    use: Use,
    bar: Bar,
    *,
    expand: bool,
    numbers: int,
    collocated: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of targets with what `use` makes of them, stacked over the detailed draws.

    With `expand`, a target stands for its points. `use` takes about so many `numbers` for each of those.
    """
    terms, draws, observations = cokriging.terms, cokriging.draws[: cokriging.detailed], cokriging.observations
    variables = [*group, *(index for index in cokriging.secondary if index not in group)]
    recipe = quantities.combinations(terms.family, draws[0], np.eye(len(observations.variables))[variables], kept)
    wanted = [recipe.quantities(observations, terms, draw) for draw in draws]

    def of_batch(batch: TargetSites, near: Neighbourhood, pairs: list[list[Pairs]], values: np.ndarray) -> np.ndarray:
        def of_draw(index: int) -> np.ndarray:
            system, prior, found = (
                cokriging.system(near, index),
                _prior(terms, draws[index], pairs, variables, kept),
                [],
            )
            dual, used = system.dual(), len(prior) // len(variables) * len(group)
            for tile in batch.tiles(max(min(_TILE_PAIRS // near.sites.sizes.sum(), BATCH_NUMBERS // numbers), 1)):
                own = batch.take(tile)
                sight = TargetLags(own.points() if expand else own, near.sites)
                arguments = wanted[index], sight.kernels(terms, draws[index]), sight.features
                mean = dual.mean(*arguments)[0]
                if not cokriging.shares_drift(near):
                    mean[near.undetermined(wanted[index], sight.features)] = np.nan
                mean = mean.reshape(len(variables), len(own), -1).swapaxes(0, 1).reshape(len(own), -1)
                covariance = system.covariance(*arguments, prior)
                for position, value in zip(
                    map(variables.index, cokriging.secondary), values[tile].transpose(1, 2, 0), strict=True
                ):
                    _given(mean, covariance, position, value, prior[position, position])
                uncertain = np.einsum("nii->ni", covariance) > NEGLIGIBLE * prior.diagonal()
                covariance *= uncertain[:, :, None] & uncertain[:, None]
                found.append(use(index, mean[:, :used], covariance[:, :used, :used], own.take(slice(1))))
            bar.advance(len(batch) / len(draws))
            return np.concatenate(found, axis=-1)

        return np.array(thread_map(of_draw, range(len(draws)), serial=len(near.values) < 150 and len(batch) < 9))

    for support in np.unique(targets.sites.support):
        alike = np.flatnonzero(targets.sites.support == support)
        first = targets.take(alike[:1])
        members = (first.points() if expand else first).sites.by_member()
        pairs = [[Pairs.across(a, b) for b in members] for a in members]
        for batch, near in cokriging.batches(
            targets.take(alike), max(BATCH_NUMBERS // (len(draws) * numbers), 1), wanted
        ):
            yield alike[batch], of_batch(targets.take(alike[batch]), near, pairs, collocated[alike[batch]])


def collocated_moments(
    cokriging: Cokriging, targets: TargetSites, coefficients: np.ndarray, collocated: np.ndarray, bar: Bar
) -> Iterator[Moments]:
    """The moments of combinations of the variables, (quantities, variables), given the collocated values."""

    def use(_: int, mean: np.ndarray, covariance: np.ndarray, __: TargetSites) -> np.ndarray:
        variance = np.einsum("qi,nij,qj->qn", coefficients, covariance, coefficients)
        return np.array([coefficients @ mean.T, np.maximum(variance, 0)])

    kept, size = np.ones(len(cokriging.terms.family.structures) + 1, bool), coefficients.shape[1]
    for batch, found in each_target(
        cokriging,
        targets,
        range(size),
        kept,
        use,
        bar,
        expand=False,
        numbers=2 * len(coefficients),
        collocated=collocated,
    ):
        yield Moments(batch, found[:, 0], found[:, 1])
