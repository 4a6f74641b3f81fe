"""Is correlation left in the errors, or does it differ by direction?

These are Rao's score tests. Each asks whether the likelihood would rise if the covariance matrix changed in some way,
beyond what the estimated sills and ranges could do. Once the values are whitened, a score is a quadratic form in
independent normal numbers, whose distribution its first three cumulants give closely.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import block_diag
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayesgeo import markup
from bayesgeo.covariance.structure import name_of
from bayesgeo.problem.geometry import spacing
from bayesgeo.problem.geometry.ordering import snap, split
from bayesgeo.validation.check.findings import FEWEST_VALUES, Finding
from bayesgeo.validation.check.residuals import Residuals
from bayesgeo.validation.check.subset import MOST_VALUES, Subset, points_of

_PATCHES = 4
_STEP = 1e-4
_NEGLIGIBLE = 1e-4
"""A change of which less than this share is new is left out."""

_TRANSECT = 0.01
"""Sites that are so much narrower than they are long say nothing of other directions."""

_LEAST_GAIN = 0.005
_MATERIAL_GAIN = 0.15
"""The expected gain in log-likelihood for each value."""

_ACROSS_THE_MAP = np.array([[[1.0, 0, 0], [0, -1, 0], [0, 0, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]]])
_VERTICAL = np.diag([0.0, 0, 1])


class _Score(NamedTuple):
    """A score in its own sds, the normal number that is as unlikely, and Newton's step along the change."""

    size: float
    normal: float
    step: float


class _Scores:
    """Tests changes of a subset's covariance matrix, given those that the fit was free to make."""

    def __init__(self, subset: Subset) -> None:
        self._whitening = subset.whitening
        white = self._whitening @ subset.values
        self._white = white / np.sqrt(np.mean(white**2))
        self._free = [np.eye(len(white)) / np.sqrt(len(white))]

    def _new_part(self, change: np.ndarray) -> tuple[np.ndarray, float] | None:
        """What the free changes cannot do of another, whitened and of length 1, and its length before that."""
        white = self._whitening @ change @ self._whitening.T
        whole = np.linalg.norm(white)
        for free in self._free:
            white -= np.vdot(free, white) * free
        length = float(np.linalg.norm(white))
        return (white / length, length) if length > _NEGLIGIBLE * whole else None

    def allow(self, change: np.ndarray) -> None:
        """Count a change among the free ones."""
        if new := self._new_part(change):
            self._free.append(new[0])

    def of(self, change: np.ndarray) -> _Score:
        new = self._new_part(change)
        if new is None:
            return _Score(0.0, 0.0, 0.0)
        form, length = new
        size = self._white @ form @ self._white / np.sqrt(2)
        skew = np.sqrt(8) * np.vdot(form @ form, form)
        # On the short side of a skewed form the fitted curve ends too soon, and the normal is the cautious choice.
        chance = stats.pearson3.sf(abs(size), max(skew * np.sign(size), 0))
        return _Score(float(size), float(stats.norm.isf(max(chance, 1e-300))), float(np.sqrt(2) * size / length))


def _in_patches(residuals: Residuals, own: np.ndarray) -> np.ndarray:
    """All the values or, of a large survey, a few compact patches, which keep its short lags."""
    if len(own) <= MOST_VALUES:
        return own
    positions = residuals.positions[own]
    centres = [positions[members].mean(axis=0) for members in split(snap(positions), _PATCHES)]
    _, nearest = KDTree(positions).query(centres, MOST_VALUES // _PATCHES)
    return own[np.unique(nearest)]


def _change_with(subset: Subset, strain: np.ndarray) -> np.ndarray:
    """By structure: the derivative of the matrix as the lags are strained, in the model's main metric."""
    metric = subset.residuals.metric
    if subset.residuals.problem.family.has_time:
        # Without its velocity, so that a site stays where it is.
        metric = block_diag(metric[:-1, :-1], metric[-1, -1])
    stretch = np.eye(len(metric)) + _STEP * np.linalg.solve(metric, strain @ metric)
    return (subset.by_structure(stretch) - subset.parts) / _STEP


def findings(residuals: Residuals, variable: int) -> Iterator[Finding]:
    """Both kinds, from the variable's own covariance."""
    problem = residuals.problem
    own = _in_patches(residuals, points_of(residuals, variable))
    if len(np.unique(residuals.positions[own], axis=0)) < FEWEST_VALUES:
        return
    subset = Subset(residuals, variable, own)
    if subset.contrasts.shape[1] < FEWEST_VALUES // 2:
        return
    scores = _Scores(subset)
    estimated = problem.family.priors.estimated(problem.ndim)
    is_on_map = np.arange(problem.ndim) < problem.map_axes
    changes = {"sill": subset.parts, "range": _change_with(subset, np.diag(is_on_map * 1.0))}
    if problem.family.has_time:
        changes["duration"] = _change_with(subset, np.diag(~is_on_map * 1.0))
    for index, structure in enumerate(problem.family.structures):
        for parameter, by_structure in changes.items():
            if name_of(structure, parameter) in estimated:
                scores.allow(by_structure[index])
    yield from _left_over(subset, scores)
    if problem.map_axes > 1 and not problem.observations.samples.space.is_globe:
        yield from _anisotropy(subset, scores, estimated)


def _left_over(subset: Subset, scores: _Scores) -> Iterator[Finding]:
    """Try a further structure, smooth or rough, at several ranges."""
    residuals = subset.residuals
    name = residuals.observations.variables[subset.variable]
    positions = residuals.positions[subset.index]
    places = np.unique(positions, axis=0)
    distances = cdist(positions, positions)
    lengths = np.geomspace(spacing.short_lag(places), spacing.extent(places) / 4, 3)
    tried = [(length, power) for length in lengths for power in (1, 2)]
    found = {each: scores.of(np.exp(-((distances / each[0]) ** each[1]))) for each in tried}
    (length, _), best = max(found.items(), key=lambda item: item[1].normal)
    gain = best.size**2 / 2 / len(positions)
    if 2 * stats.norm.sf(best.normal) * len(tried) < residuals.level and gain > _LEAST_GAIN:
        text = (
            f"Correlation is left in the errors of {name}, over distances of about {markup.figure(length)} "
            f"({abs(best.size):.0f} standard errors from none). Add a structure, leave the ranges free, or let the fit "
            'find the smoothness with Matern(nu="free").'
        )
        yield Finding("correlation", name, text, gain > _MATERIAL_GAIN)


def _anisotropy(subset: Subset, scores: _Scores, estimated: list[str]) -> Iterator[Finding]:
    """Try those strains of the lags that the fit was not free to make."""
    residuals = subset.residuals
    name = residuals.observations.variables[subset.variable]
    ndim = residuals.problem.map_axes
    is_vertical = [each.endswith("_vertical_ratio") for each in estimated if each.endswith("_ratio")]
    positions = residuals.positions[subset.index, :2]
    length, width = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    can_differ_across = all(is_vertical) and width > _TRANSECT * length
    across = list(_ACROSS_THE_MAP[:, :ndim, :ndim]) if can_differ_across else []
    vertical = [_VERTICAL] if ndim == 3 and not any(is_vertical) else []
    time_axes = residuals.problem.ndim - ndim
    found = [
        scores.of(_change_with(subset, np.pad(strain, (0, time_axes))).sum(axis=0)) for strain in across + vertical
    ]
    if not found:
        return
    # The scores are nearly independent, since the strains are at right angles.
    chance = stats.chi2.sf(sum(each.normal**2 for each in found), len(found))
    size = np.linalg.norm([each.size for each in found])
    gain = size**2 / 2 / len(subset.index)
    if chance > residuals.level or gain < _LEAST_GAIN:
        return

    if vertical and abs(found[-1].size) > size / np.sqrt(2):
        way = "across the map than vertically" if found[-1].step > 0 else "vertically than across the map"
        option = 'vertical_ratio="free"'
    else:
        strain = found[0].step * across[0] + found[1].step * across[1]
        east, north, *_ = np.linalg.solve(residuals.metric[:ndim, :ndim], np.linalg.eigh(strain).eigenvectors[:, 0])
        way = f"along an azimuth of about {np.degrees(np.arctan2(east, north)) % 180:.0f} degrees than across it"
        option = 'azimuth="free" and ratio="free"'
    text = (
        f"{name} is more continuous {way}, by more than the model allows ({size:.0f} standard errors). Give the "
        f"structures {option}."
    )
    yield Finding("anisotropy", name, text, bool(gain > _MATERIAL_GAIN))
