"""Starting values for delays, shifts, frequencies and cross sills, whose posteriors have many modes."""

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
from bayesgeo.covariance.structure import VECTORS, Structure, kernel_of, name_of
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


class _Series(NamedTuple):
    """Where one variable was measured, and its values."""

    places: np.ndarray
    values: np.ndarray


class _Peak(NamedTuple):
    """The most significant cross-covariance of two variables."""

    strength: float
    lag: np.ndarray


def _series(observations: Observations, lengths: Lengths, *, sharpened: bool) -> list[_Series]:
    """Each variable's places, stretched as for `lengths`, and its standardised values.

    Taking off the mean of nearby values removes long-range variation, and sharpens a peak.
    """
    series = []
    for column in observations.table.T:
        is_measured = np.isfinite(column)
        places = observations.places[is_measured] @ lengths.stretch.T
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


def delay_candidates(observations: Observations, lengths: Lengths) -> list[np.ndarray]:
    """Distinct sets of delays, each (variables, axes), from peaks of the experimental cross-covariances."""
    places = np.unique(observations.places, axis=0) @ lengths.stretch.T
    variables = len(observations.variables)
    pairs = list(combinations(range(variables), 2))
    gaps, _ = KDTree(places).query(places, [2])
    widths = np.median(gaps) * np.array(_WIDTHS)
    reach = 0.4 * lengths.extent
    budget = max(_PAIRS // len(pairs), 200_000)

    distinct: list[np.ndarray] = []
    for sharpened in (True, False):
        series = _series(observations, lengths, sharpened=sharpened)
        peaks = {(i, j): _peaks(series[j], series[i], widths, reach, budget) for i, j in pairs}
        for index, width in enumerate(widths):
            delays = _chain({pair: by_width[index] for pair, by_width in peaks.items()}, variables, places.shape[1])
            if all(np.abs(delays - other).max() > 0.5 * width for other in distinct):
                distinct.append(delays)
    return [lengths.unstretched(delays) for delays in distinct]


def strongest_frequency(observations: Observations, lengths: Lengths) -> np.ndarray:
    """The peak of the variables' summed periodograms, weighted by frequency to offset a red spectrum."""
    ndim = len(lengths.stretch)
    highest = 2 * np.pi / lengths.short_lag
    count = int(min(4 * lengths.extent / lengths.short_lag, _MOST_FREQUENCIES[ndim])) + 2
    axis = np.linspace(-highest, highest, 2 * count)
    # A frequency and its opposite have the same power, so half of the first axis will do.
    frequencies = np.array(list(product(axis[count:], *[axis] * (ndim - 1))))

    power = np.zeros(len(frequencies))
    for series in _series(observations, lengths, sharpened=False):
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
            if has_sharp_peaks and kernel_of(structure).is_bounded and structure.range in (None, "free"):
                alone[name_of(structure, "range")] = np.array(_SHORT_RANGE)
            yield alone


def _vector_guesses(family: Family, observations: Observations, scales: Scales) -> Iterator[Guess]:
    """Guesses at whichever delays, shifts and frequencies are estimated."""
    estimated = family.priors.estimated(scales.ndim)

    def estimating(*parameters: str) -> list[Structure]:
        return [each for each in family.spatial if any(name_of(each, name) in estimated for name in parameters)]

    lengths = scales.lengths((estimating(*VECTORS) or family.structures)[0])
    headings = directions(scales.ndim)[:: {1: 1, 2: 3, 3: 4}[scales.ndim]]
    short_lags = lengths.unstretched(lengths.short_lag * headings)
    delays = delay_candidates(observations, lengths) if estimating("delay", "shift") else []
    longest_delays = [each[np.linalg.norm(each @ lengths.stretch.T, axis=1).argmax()] for each in delays]

    values = {
        "delay": [each[1:] for each in delays],
        "shift": [*longest_delays[:2], *short_lags],
        "frequency": [strongest_frequency(observations, lengths)] if estimating("frequency") else [],
        "component_delay": [multiple * lag for lag in short_lags for multiple in (-4, -1, 1, 4)],
    }
    for parameter, own_values in values.items():
        structures = estimating(parameter)
        if structures:
            yield from _guesses_of(parameter, structures, own_values, scales)


def _cross_sill_guesses(family: Family, scales: Scales) -> Iterator[Guess]:
    """Where an LCCM estimates its cross sills: strongly negative ones, and strongly positive ones."""
    if not isinstance(family, CombinationsFamily) or isinstance(family.cross, Mapping):
        return
    ranks = [structure.rank or scales.size for structure in family.spatial]
    for strength in (-2.0, 2.0):
        guess = {}
        for index, structure in enumerate(family.spatial):
            with_earlier = strength * np.eye(ranks[index], sum(ranks[:index]))
            if with_earlier.size:
                guess[name_of(structure, "cross")] = with_earlier
        yield guess


def guesses(family: Family, observations: Observations, scales: Scales) -> list[Guess]:
    """Where to start looking. The first guess is empty: the centre of the priors."""
    return [{}, *_vector_guesses(family, observations, scales), *_cross_sill_guesses(family, scales)]
