"""Starting values for delays, shifts, frequencies and cross sills, whose posteriors have many modes."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance import offsets
from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lccm import CombinationsFamily
from bayesgeo.covariance.scales import Lengths, Scales
from bayesgeo.covariance.structure import VECTORS, kernel_of, name_of
from bayesgeo.problem.observation.observations import Observations

type Guess = dict[str, np.ndarray]
"""The sampler's coordinates for some parameters."""

type _Series = tuple[np.ndarray, np.ndarray]

_PAIRS = 3_000_000
_WIDTHS = (1, 2.5, 6)


def _series(observations: Observations, lengths: Lengths, *, sharpened: bool) -> list[_Series]:
    """Each variable's places, stretched as for `lengths`, and its standardised values.

    Taking off the mean of nearby values removes long-range variation, and sharpens a peak.
    """
    found = []
    for column in observations.table.T:
        measured = np.isfinite(column)
        places = observations.places[measured] @ lengths.stretch.T
        values = column[measured]
        if sharpened:
            _, nearby = KDTree(places).query(places, min(9, len(places)))
            values = values - values[nearby].mean(axis=1)
        found.append((places, values / (values.std() or 1)))
    return found


def _peaks(later: _Series, earlier: _Series, widths: np.ndarray, reach: float, budget: int) -> np.ndarray:
    """For each width of lag class: the strength and lag of the most significant cross-covariance."""
    stride = -(-len(later[1]) * len(earlier[1]) // budget)
    lags = (later[0][:, None] - earlier[0][::stride]).reshape(-1, later[0].shape[1])
    near = np.abs(lags).max(axis=1) <= max(reach, np.abs(lags).max(axis=1).min())
    lags, products = lags[near], np.outer(later[1], earlier[1][::stride]).ravel()[near]
    found = []
    for width in widths:
        cells = np.rint(lags / width).astype(np.int64)
        key = np.ravel_multi_index((cells - cells.min(axis=0)).T, np.ptp(cells, axis=0) + 1)
        _, first, cell = np.unique(key, return_index=True, return_inverse=True)
        score = np.bincount(cell, products) / np.sqrt(np.bincount(cell) + 10)
        peak = np.abs(score).argmax()
        # The centre of mass of the classes around the peak says on which side of it to start.
        around = np.abs(cells[first] - cells[first[peak]]).max(axis=1) <= 1
        weights = np.maximum(score[around] * np.sign(score[peak]), 0) ** 2 + 1e-300
        found.append([abs(score[peak]), *np.average(width * cells[first][around], axis=0, weights=weights)])
    return np.array(found)


def _chain(peaks: dict[tuple[int, int], np.ndarray], size: int, ndim: int) -> np.ndarray:
    """Delays after the first variable, passed along the strongest links between variables."""
    delays = {0: np.zeros(ndim)}
    while len(delays) < size:
        i, j = max((pair for pair in peaks if (pair[0] in delays) != (pair[1] in delays)), key=lambda p: peaks[p][0])
        delays |= {j: delays[i] + peaks[i, j][1:]} if i in delays else {i: delays[j] - peaks[i, j][1:]}
    return np.array([delays[index] for index in range(size)])


def delay_candidates(observations: Observations, lengths: Lengths) -> list[np.ndarray]:
    """Distinct sets of delays, each (variables, axes), from peaks of the experimental cross-covariances."""
    places = np.unique(observations.places, axis=0) @ lengths.stretch.T
    size = len(observations.variables)
    pairs = list(combinations(range(size), 2))
    widths = np.median(KDTree(places).query(places, [2])[0]) * np.array(_WIDTHS)
    budget = max(_PAIRS // len(pairs), 200_000)

    found: list[np.ndarray] = []
    for sharpened in (True, False):
        series = _series(observations, lengths, sharpened=sharpened)
        peaks = {(i, j): _peaks(series[j], series[i], widths, 0.4 * lengths.extent, budget) for i, j in pairs}
        for index, width in enumerate(widths):
            delays = _chain({pair: peak[index] for pair, peak in peaks.items()}, size, places.shape[1])
            if all(np.abs(delays - other).max() > 0.5 * width for other in found):
                found.append(delays)
    return [lengths.unstretched(delays) for delays in found]


def strongest_frequency(observations: Observations, lengths: Lengths) -> np.ndarray:
    """The peak of the variables' summed periodograms, weighted by frequency to offset a red spectrum."""
    ndim = len(lengths.stretch)
    highest = 2 * np.pi / lengths.short_lag
    count = int(min(4 * lengths.extent / lengths.short_lag, {1: 4000, 2: 40, 3: 10}[ndim])) + 2
    axis = np.linspace(-highest, highest, 2 * count)
    grid = np.array(list(product(axis[count:], *[axis] * (ndim - 1))))
    power = np.zeros(len(grid))
    for places, values in _series(observations, lengths, sharpened=False):
        phase = grid @ (places[:2000] - places[0]).T
        power += ((np.cos(phase) @ values[:2000]) ** 2 + (np.sin(phase) @ values[:2000]) ** 2) / phase.shape[1]
    return grid[(power * np.linalg.norm(grid, axis=1)).argmax()] @ lengths.stretch


def guesses(family: Family, observations: Observations, scales: Scales) -> list[Guess]:
    """Where to start looking. The first guess is empty: the centre of the priors."""
    estimated, found = family.priors.estimated(scales.ndim), list[Guess]([{}])

    def add(parameter: str, values: Callable[[], Iterable[np.ndarray]], *, narrow: bool = False) -> None:
        """Try each value on each structure that estimates the parameter, and on all of them at once."""
        structures = [structure for structure in family.spatial if name_of(structure, parameter) in estimated]
        for index, value in enumerate(values() if structures else ()):
            each = [{name_of(s, parameter): offsets.prior_of(s, parameter, scales).latent(value)} for s in structures]
            found.extend(each if len(each) == 1 else [{key: x for guess in each for key, x in guess.items()}])
            if index == 0 and (narrow or len(each) > 1):
                # A sharp peak belongs to a short range, from which a search would otherwise start far away.
                short = (
                    {name_of(s, "range"): np.array(-2.0)}
                    if narrow and kernel_of(s).is_bounded and s.range in (None, "free")
                    else {}
                    for s in structures
                )
                found.extend(guess | start for guess, start in zip(each, short, strict=True))

    with_vectors = [s for s in family.spatial if any(name_of(s, vector) in estimated for vector in VECTORS)]
    lengths = scales.lengths((with_vectors or family.structures)[0])
    delays = cache(lambda: delay_candidates(observations, lengths))
    headings = directions(scales.ndim)[:: {1: 1, 2: 3, 3: 4}[scales.ndim]]
    short_lags = lengths.unstretched(lengths.short_lag * headings)

    def shifts() -> list[np.ndarray]:
        peaks = [each[np.linalg.norm(each @ lengths.stretch.T, axis=1).argmax()] for each in delays()]
        return [*peaks[:2], *short_lags]

    add("delay", lambda: (each[1:] for each in delays()), narrow=True)
    add("shift", shifts, narrow=True)
    add("frequency", lambda: [strongest_frequency(observations, lengths)])
    add("component_delay", lambda: (size * lag for lag in short_lags for size in (-4, -1, 1, 4)))
    if isinstance(family, CombinationsFamily) and not isinstance(family.cross, Mapping):
        ranks = [structure.rank or scales.size for structure in family.spatial]
        for sign in (-2.0, 2.0):
            rows = (sign * np.eye(rank, sum(ranks[:index])) for index, rank in enumerate(ranks))
            found.append({name_of(s, "cross"): row for s, row in zip(family.spatial, rows, strict=True) if row.size})
    return found
