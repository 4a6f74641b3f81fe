"""Whether a fitted model has missed a correlation that the data plainly show, so that its maps are flat.

That happens when the anisotropy which the data need lies beyond what the model or its priors allow. The data's
neighbours are therefore found without the model, in coordinates that follow the survey's own shape.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.structure import Setting
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.errors import listing
from bayesgeo.kriging.thinning import balanced_order
from bayesgeo.problem.geometry import spacing
from bayesgeo.problem.geometry.survey_shape import survey_lengths
from bayesgeo.problem.problem import Problem

_PAIRS = 300
_FEWEST_PAIRS = 20
_DRAWS = 16
_EXCESS = 1.5
_STANDARD_ERRORS = 4.0
"""The model's semivariance between neighbours must exceed the data's by that factor, and by so many of these."""

_FLAT = 0.9
_FLAT_WITH_A_FREE_RATIO = 0.6
"""It must also be this much of its semivariance between distant sites. A free ratio should have done better."""


class _Semivariances(NamedTuple):
    """Half the mean squared difference between neighbours, and between sites taken at random."""

    near: float
    far: float

    @property
    def relative(self) -> float:
        return self.near / self.far


def cautions(problem: Problem, terms: Terms, draws: Sequence[Draw]) -> list[str]:
    """What to tell the user, if anything."""
    estimated = problem.family.priors.estimated(problem.ndim)
    has_free_ratio = any(name.endswith("_ratio") for name in estimated)
    if (
        problem.ndim == 1
        or problem.family.has_time
        or not (has_free_ratio or any(name.endswith("_range") for name in estimated))
    ):
        return []
    some = [draws[index] for index in balanced_order(draws, _DRAWS)]
    flat = _FLAT_WITH_A_FREE_RATIO if has_free_ratio else _FLAT
    return list(islice(_missed_correlations(problem, terms, some, flat), 1))


def _missed_correlations(problem: Problem, terms: Terms, draws: Sequence[Draw], flat: float) -> Iterator[str]:
    observations = problem.observations
    residuals = observations.table[observations.sample, observations.variable]
    is_usable = np.isfinite(residuals) & (observations.lower == observations.upper)
    searched: dict[bytes, list[tuple[np.ndarray, np.ndarray]]] = {}
    for index, name in enumerate(observations.variables):
        values = np.flatnonzero((observations.variable == index) & is_usable)
        places, first_there = np.unique(problem.places[values], axis=0, return_index=True)
        if len(places) < 2 * _FEWEST_PAIRS:
            continue
        if places.tobytes() not in searched:
            searched[places.tobytes()] = _neighbours(places)
        for pairs in searched[places.tobytes()]:
            first, second = (values[first_there[side]] for side in pairs)
            halved_squares = (residuals[first] - residuals[second]) ** 2 / 2
            data = _Semivariances(halved_squares.mean(), residuals[np.append(first, second)].var())
            model = _model_semivariances(problem, terms, draws, first, second)
            standard_error = halved_squares.std() / np.sqrt(len(first))
            is_excessive = model.near > max(_EXCESS * data.near, data.near + _STANDARD_ERRORS * standard_error)
            if is_excessive and data.far > 0 and model.relative > max(flat, _EXCESS * data.relative):
                yield _message(problem, name, problem.places[first] - problem.places[second], data, model)


def _neighbours(places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of neighbouring places along the survey's densest direction, or the vertical, and pairs across that."""
    ndim = places.shape[1]
    settings: dict[str, Setting] = {
        "azimuth": "free",
        "ratio": "free",
        "dip": 0.0,
        "rake": 0.0,
        "vertical_ratio": "free",
    }
    stretched = places @ survey_lengths(settings, places).stretch.T
    axis = np.eye(3)[2] if ndim == 3 else spacing.densest_direction(stretched)
    probes = spacing.probe_places(stretched, _PAIRS)
    found = []
    for nearest in spacing.nearest_by_direction(stretched, probes, axis):
        pairs = np.unique(np.sort(np.column_stack([probes, nearest])[nearest >= 0], axis=1), axis=0)
        if len(pairs) >= _FEWEST_PAIRS:
            found.append((pairs[:, 0], pairs[:, 1]))
    return found


def _model_semivariances(
    problem: Problem, terms: Terms, draws: Sequence[Draw], first: np.ndarray, second: np.ndarray
) -> _Semivariances:
    """Those that some draws expect, between the values `first` and `second` of one variable."""
    variable = problem.observations.variable[first[0]]
    at_random = np.random.default_rng(0).permutation(second)
    own, near, far = (
        Pairs.between(problem.sites.take(problem.site[first]), problem.sites.take(problem.site[other]))
        for other in (first, second, at_random)
    )

    def covariance(pairs: Pairs) -> float:
        each = [terms.matrices(draw)[:, variable, variable] @ terms.kernels(draw, pairs) for draw in draws]
        return float(np.mean(each))

    variance = covariance(own) + problem.observations.noise[first].mean()
    return _Semivariances(variance - covariance(near), variance - covariance(far))


def _message(problem: Problem, name: str, lags: np.ndarray, data: _Semivariances, model: _Semivariances) -> str:
    typical_lag = np.median(np.abs(lags), axis=0)
    axes = problem.observations.samples.axes
    apart = listing(f"{length:.3g} in {axis}" for length, axis in zip(typical_lag, axes, strict=True))
    return (
        f"The model or its priors are at odds with the data. Neighbouring values of {name} (about {apart} apart) "
        f"correlate by {1 - data.relative:.2f}, but by only {max(1 - model.relative, 0):.2f} in the fitted model, so "
        'its maps will be too flat. Let it find the anisotropy (give "free" for the azimuth and the ratios), widen '
        "the priors that you gave for ranges and ratios, or check the units of the coordinates."
    )
