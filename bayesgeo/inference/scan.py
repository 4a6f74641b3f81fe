"""Starting values for delays, shifts, frequencies, velocities and cross sills, whose posteriors have many modes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance import offsets
from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lccm import CombinationsFamily
from bayesgeo.covariance.scales import Lengths, Scales
from bayesgeo.covariance.structure import VECTORS, Structure, changes_in_time, has_range, is_estimated, name_of
from bayesgeo.problem.observation.observations import Observations

type Guess = dict[str, np.ndarray]
"""The sampler's coordinates for some parameters."""

_PAIRS = 3_000_000
_WIDTHS = (1, 2.5, 6)
"""Those of the lag classes, in spacings between neighbouring places."""

_PERIODOGRAM_VALUES = 2000
_MOST_FREQUENCIES = {1: 4000, 2: 40, 3: 10}
"""Along each half axis, by the number of coordinates."""

_SHORT_RANGE = -2.0
"""In the sampler's coordinate."""


class Survey(NamedTuple):
    """Places along the axes in which a vector is sought, their (samples, variables) values, and the lengths there."""

    places: np.ndarray
    table: np.ndarray
    lengths: Lengths


class _Series(NamedTuple):
    """Where one variable was measured, and its values."""

    places: np.ndarray
    values: np.ndarray


class _Peak(NamedTuple):
    """The most significant cross-covariance of two variables."""

    strength: float
    lag: np.ndarray


def _series(survey: Survey, *, sharpened: bool) -> list[_Series]:
    """Each variable's places, stretched as for `lengths`, and its standardised values.

    Taking off the mean of nearby values removes long-range variation, and sharpens a peak.
    """
    series = []
    for column in survey.table.T:
        is_measured = np.isfinite(column)
        places = survey.places[is_measured] @ survey.lengths.stretch.T
        values = column[is_measured]
        if sharpened:
            _, nearby = KDTree(places).query(places, min(9, len(places)))
            values = values - values[nearby].mean(axis=1)
        series.append(_Series(places, values / (values.std() or 1)))
    return series


def _peaks(later: _Series, earlier: _Series, widths: np.ndarray, reach: float, budget: int) -> list[_Peak]:
    """The peak within `reach` for each width of lag class, from about as many pairs as the `budget` allows."""
    stride = ceil(len(later.values) * len(earlier.values) / budget)
    lags = (later.places[:, None] - earlier.places[::stride]).reshape(-1, later.places.shape[1])
    products = np.outer(later.values, earlier.values[::stride]).ravel()
    distance = np.abs(lags).max(axis=1)
    is_near = distance <= max(reach, distance.min())
    lags = lags[is_near]
    products = products[is_near]
    return [_peak(lags, products, width) for width in widths]


def _peak(lags: np.ndarray, products: np.ndarray, width: float) -> _Peak:
    cells = np.rint(lags / width).astype(np.int64)
    key = np.ravel_multi_index((cells - cells.min(axis=0)).T, np.ptp(cells, axis=0) + 1)
    _, first_in_class, lag_class = np.unique(key, return_index=True, return_inverse=True)
    centres = cells[first_in_class]
    score = np.bincount(lag_class, products) / np.sqrt(np.bincount(lag_class) + 10)
    best = np.abs(score).argmax()
    # The centre of mass of the classes around the peak says on which side of it to start.
    is_around = np.abs(centres - centres[best]).max(axis=1) <= 1
    weights = np.maximum(score[is_around] * np.sign(score[best]), 0) ** 2 + 1e-300
    return _Peak(abs(score[best]), np.average(width * centres[is_around], axis=0, weights=weights))


def _chain(peaks: Mapping[tuple[int, int], _Peak], variables: int, ndim: int) -> np.ndarray:
    """Delays after the first variable, passed along the strongest links between variables."""
    delays = {0: np.zeros(ndim)}
    while len(delays) < variables:
        to_new_ones = [pair for pair in peaks if (pair[0] in delays) != (pair[1] in delays)]
        earlier, later = max(to_new_ones, key=lambda pair: peaks[pair].strength)
        lag = peaks[earlier, later].lag
        if earlier in delays:
            delays[later] = delays[earlier] + lag
        else:
            delays[earlier] = delays[later] - lag
    return np.array([delays[index] for index in range(variables)])


def delay_candidates(survey: Survey) -> list[np.ndarray]:
    """Distinct sets of delays, each (variables, axes), from peaks of the experimental cross-covariances."""
    lengths = survey.lengths
    places = np.unique(survey.places, axis=0) @ lengths.stretch.T
    variables = survey.table.shape[1]
    pairs = list(combinations(range(variables), 2))
    gaps, _ = KDTree(places).query(places, [2])
    widths = np.median(gaps) * np.array(_WIDTHS)
    reach = 0.4 * lengths.extent
    budget = max(_PAIRS // len(pairs), 200_000)

    distinct: list[np.ndarray] = []
    for sharpened in (True, False):
        series = _series(survey, sharpened=sharpened)
        peaks = {(i, j): _peaks(series[j], series[i], widths, reach, budget) for i, j in pairs}
        for index, width in enumerate(widths):
            delays = _chain({pair: by_width[index] for pair, by_width in peaks.items()}, variables, places.shape[1])
            if all(np.abs(delays - other).max() > 0.5 * width for other in distinct):
                distinct.append(delays)
    return [lengths.unstretched(delays) for delays in distinct]


def strongest_frequency(survey: Survey) -> np.ndarray:
    """The peak of the variables' summed periodograms, weighted by frequency to offset a red spectrum."""
    lengths = survey.lengths
    ndim = len(lengths.stretch)
    highest = 2 * np.pi / lengths.short_lag
    count = int(min(4 * lengths.extent / lengths.short_lag, _MOST_FREQUENCIES[ndim])) + 2
    axis = np.linspace(-highest, highest, 2 * count)
    # A frequency and its opposite have the same power, so half of the first axis will do.
    frequencies = np.array(list(product(axis[count:], *[axis] * (ndim - 1))))

    power = np.zeros(len(frequencies))
    for series in _series(survey, sharpened=False):
        places = series.places[:_PERIODOGRAM_VALUES]
        values = series.values[:_PERIODOGRAM_VALUES]
        phase = frequencies @ (places - places[0]).T
        power += ((np.cos(phase) @ values) ** 2 + (np.sin(phase) @ values) ** 2) / len(values)
    strongest = (power * np.linalg.norm(frequencies, axis=1)).argmax()
    return frequencies[strongest] @ lengths.stretch


def _guesses_of(
    parameter: str, structures: Sequence[Structure], values: Iterable[np.ndarray], scales: Scales
) -> Iterator[Guess]:
    """Try each value on all the structures at once, and the first also on each structure alone."""
    has_sharp_peaks = parameter in ("delay", "shift")
    for index, value in enumerate(values):
        latents = {
            name_of(each, parameter): offsets.prior_of(each, parameter, scales).latent(value) for each in structures
        }
        yield latents
        if index > 0 or (len(structures) == 1 and not has_sharp_peaks):
            continue
        for structure, (name, latent) in zip(structures, latents.items(), strict=True):
            alone = {name: latent}
            # A sharp peak belongs to a short range, from which a search would otherwise start far away.
            is_range_free = has_range(structure) and structure.range in (None, "free")
            if has_sharp_peaks and is_range_free and not changes_in_time(structure):
                alone[name_of(structure, "range")] = np.array(_SHORT_RANGE)
            yield alone


def _vector_guesses(family: Family, observations: Observations, scales: Scales) -> Iterator[Guess]:
    """Guesses at whichever delays, shifts and frequencies are estimated: first those in space, then those in time."""
    estimated = family.priors.estimated(scales.ndim)
    samples = observations.samples
    for is_in_time in (False, True):
        structures = [each for each in family.spatial if changes_in_time(each) == is_in_time]
        wanted = {name: [each for each in structures if name_of(each, name) in estimated] for name in VECTORS}
        involved = [each for each in structures if any(each in own for own in wanted.values())]
        if not involved:
            continue
        if is_in_time:
            survey = Survey(samples.places[:, -1:], observations.table, scales.durations)
            for_delays = survey._replace(places=_end_to_end(samples.places))
            axes = np.eye(scales.ndim)[-1:]
        else:
            survey = for_delays = Survey(samples.map_places, observations.table, scales.lengths(involved[0]))
            axes = np.eye(scales.ndim)[: scales.map_axes]
        for parameter, values in _candidates(wanted, survey, for_delays).items():
            if wanted[parameter]:
                yield from _guesses_of(parameter, wanted[parameter], [value @ axes for value in values], scales)


def _end_to_end(places: np.ndarray) -> np.ndarray:
    """The times of each site's series, after those of the site before and a long gap."""
    _, site = np.unique(places[:, :-1], axis=0, return_inverse=True)
    return places[:, -1:] + 2 * np.ptp(places[:, -1]) * site[:, None]


def _candidates(
    wanted: Mapping[str, Sequence[Structure]], survey: Survey, for_delays: Survey
) -> dict[str, list[np.ndarray]]:
    """Values to try for each kind of vector."""
    lengths = survey.lengths
    ndim = len(lengths.stretch)
    headings = directions(ndim)[:: {1: 1, 2: 3, 3: 4}[ndim]]
    short_lags = lengths.unstretched(lengths.short_lag * headings)
    delays = delay_candidates(for_delays) if wanted["delay"] or wanted["shift"] else []
    longest_delays = [each[np.linalg.norm(each @ lengths.stretch.T, axis=1).argmax()] for each in delays]
    return {
        "delay": [each[1:] for each in delays],
        "shift": [*longest_delays[:2], *short_lags],
        "frequency": [strongest_frequency(survey)] if wanted["frequency"] else [],
        "component_delay": [multiple * lag for lag in short_lags for multiple in (-4, -1, 1, 4)],
    }


def _velocity_guesses(family: Family, scales: Scales) -> Iterator[Guess]:
    """One spacing in each step of time, both ways along each axis. At rest, the likelihood has a cusp."""
    for structure in family.spatial:
        if is_estimated(structure.velocity):
            lengths = scales.lengths(structure)
            headings = np.vstack([np.eye(scales.map_axes), -np.eye(scales.map_axes)])
            for velocity in lengths.unstretched(lengths.short_lag / scales.durations.short_lag * headings):
                yield {name_of(structure, "velocity"): offsets.velocity_prior(structure, scales).latent(velocity)}


def _cross_sill_guesses(family: Family, scales: Scales) -> Iterator[Guess]:
    """Where an LCCM estimates its cross sills: strongly negative ones, and strongly positive ones."""
    if not isinstance(family, CombinationsFamily) or isinstance(family.cross, Mapping):
        return
    ranks = [structure.rank or scales.size for structure in family.correlated]
    for strength in (-2.0, 2.0):
        guess = {}
        for index, structure in enumerate(family.correlated):
            with_earlier = strength * np.eye(ranks[index], sum(ranks[:index]))
            if with_earlier.size:
                guess[name_of(structure, "cross")] = with_earlier
        yield guess


def guesses(family: Family, observations: Observations, scales: Scales) -> list[Guess]:
    """Where to start looking. The first guess is empty: the centre of the priors."""
    of_vectors = [*_vector_guesses(family, observations, scales), *_velocity_guesses(family, scales)]
    return [{}, *of_vectors, *_cross_sill_guesses(family, scales)]
