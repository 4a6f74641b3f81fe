"""Are the errors as large everywhere? Coverage by predicted level, by region and by covariate."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesgeo.data import columns
from bayesgeo.problem.geometry.ordering import snap, split
from bayesgeo.validation.check.distribution import INTERVAL
from bayesgeo.validation.check.findings import LEVEL, LEVEL_OF_PROPORTIONAL_EFFECT, Finding
from bayesgeo.validation.check.residuals import Residuals

_FEWEST_IN_A_GROUP = 10
_MOST_CATEGORIES = 12
_QUARTERS = ("lowest", "second", "third", "highest")
_VALUES_IN_A_REGION = 40
_REGIONS = (2, 8)
_COPY = 0.95
_LEAST_RATIO = 1.3
_MATERIAL_RATIO = 2.5
"""These are between the mean sizes of the errors in two groups."""


class _Contrast(NamedTuple):
    """The chance of so uneven errors under the model, how uneven they are, and the words for that."""

    chance: float
    ratio: float
    text: str


def _contrast(
    scores: np.ndarray, overlap: float, group: np.ndarray, places: Sequence[str], *, ordered: bool
) -> _Contrast:
    """Levene's test. Groups that are `ordered` are also tested for a trend, which has more power."""
    table = pd.DataFrame({"size": np.abs(scores), "covered": np.abs(scores) < INTERVAL, "group": group})
    table = table[(group >= 0) & (table.groupby("group")["size"].transform("count") >= _FEWEST_IN_A_GROUP)]
    means = table.groupby("group").mean()
    if len(means) < 2 or not means["size"].all():
        return _Contrast(1.0, 1.0, "")
    explained = table["group"].map(means["size"]).var() / table["size"].var()
    chance = stats.chi2.sf(len(table) * explained / overlap, len(means) - 1)
    if ordered:
        trend = table["size"].corr(table["group"]) ** 2
        chance = 2 * min(chance, stats.chi2.sf(len(table) * trend / overlap, 1))

    calmest = int(means["size"].idxmin())
    wildest = int(means["size"].idxmax())
    ratio = means["size"].max() / means["size"].min()
    text = (
        f"its 90% intervals cover {means['covered'][calmest]:.0%} {places[calmest]}, but "
        f"{means['covered'][wildest]:.0%} {places[wildest]}, where the errors are {ratio:.2g} times as large"
    )
    return _Contrast(float(chance), float(ratio), text)


def _quarters(numbers: np.ndarray) -> np.ndarray:
    """Each number's quarter, or -1 if it is missing. Equal numbers share one."""
    is_known = np.isfinite(numbers)
    edges = np.quantile(numbers[is_known], [0.25, 0.5, 0.75]) if is_known.any() else np.empty(0)
    return np.where(is_known, np.searchsorted(edges, numbers), -1)


def _by_level(residuals: Residuals, own: np.ndarray, overlap: float) -> _Contrast:
    places = [f"in the {quarter} quarter of the predictions" for quarter in _QUARTERS]
    return _contrast(residuals.scores[own], overlap, _quarters(residuals.levels[own]), places, ordered=True)


def _by_region(residuals: Residuals, own: np.ndarray, overlap: float) -> _Contrast:
    observations = residuals.observations
    samples = observations.samples
    regions = split(snap(residuals.positions[own]), int(np.clip(len(own) // _VALUES_IN_A_REGION, *_REGIONS)))
    group = np.empty(len(own), int)
    places = []
    for number, members in enumerate(regions):
        group[members] = number
        middle = members[_middle(residuals, own[members])]
        cells = samples.frame[list(samples.coords)].iloc[observations.row[own[middle]]]
        places.append(f"around {', '.join(f'{axis} = {_short(cell)}' for axis, cell in cells.items())}")
    return _contrast(residuals.scores[own], overlap, group, places, ordered=False)


def _middle(residuals: Residuals, members: np.ndarray) -> int:
    """The position among some values of the one that is nearest to their centre."""
    positions = residuals.positions[members]
    return int(np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin())


def _short(cell: object) -> str:
    return f"{cell:.7g}" if isinstance(cell, float) else str(cell)


def _by_column(residuals: Residuals, own: np.ndarray, overlap: float, name: str) -> _Contrast | None:
    """None for a column that holds neither numbers nor a few categories, or that is the variable in other units."""
    observations = residuals.observations
    cells = observations.samples.frame[name].iloc[observations.row[own]]
    if cells.dtype.kind in "iuf" and cells.nunique() > _MOST_CATEGORIES:
        places = [f"in the {quarter} quarter of {name}" for quarter in _QUARTERS]
        numbers = cells.to_numpy(float, na_value=np.nan)
        ranks = pd.DataFrame({"column": numbers, "value": observations.original[own]}).corr("spearman")
        if abs(ranks.to_numpy()[0, 1]) > _COPY:
            return None
        group = _quarters(numbers)
        return _contrast(residuals.scores[own], overlap, group, places, ordered=True)
    group, labels = pd.factorize(np.array([columns.label(cell) for cell in cells], object))
    if not 1 < len(labels) <= _MOST_CATEGORIES:
        return None
    return _contrast(
        residuals.scores[own], overlap, group, [f"where {name} is {each}" for each in labels], ordered=False
    )


def _covariates(residuals: Residuals) -> list[str]:
    samples = residuals.observations.samples
    frame = samples.frame
    used = {*samples.coords, *samples.variables, *samples.errors.values()}
    is_single = ~frame.columns.duplicated(keep=False)
    return [name for name in frame.columns[is_single] if name not in used]


def findings(residuals: Residuals, variable: int) -> Iterator[Finding]:
    """By level, by region, and by the other column of the table that matters most."""
    observations = residuals.observations
    name = observations.variables[variable]
    own = residuals.ordinary(variable)
    if len(own) < 4 * _FEWEST_IN_A_GROUP:
        return
    overlap = residuals.overlap[variable]
    by_level = _by_level(residuals, own, overlap)
    remedy = 'spread="smooth"' if observations.learns_transforms else 'transform="auto", or spread="smooth"'
    tried = [
        ("level", by_level, "with its level", remedy, True),
        ("region", _by_region(residuals, own, overlap), "over the map", 'spread="smooth"', True),
    ]
    by_column = {each: _by_column(residuals, own, overlap, each) for each in _covariates(residuals)}
    contrasts = {column: contrast for column, contrast in by_column.items() if contrast}
    if contrasts:
        column = min(contrasts, key=lambda each: contrasts[each].chance)
        among_all = contrasts[column]._replace(chance=contrasts[column].chance * len(contrasts))
        # Any other column may be unknown at the targets, and then cannot change a map.
        is_mapped = column in observations.drift.external
        tried.append(("covariate", among_all, f"with {column}", f'spread=["{column}"]', is_mapped))

    for kind, contrast, how, option, can_matter in tried:
        level = LEVEL_OF_PROPORTIONAL_EFFECT if kind == "level" else LEVEL
        if contrast.chance < level / len(observations.variables) and contrast.ratio > _LEAST_RATIO:
            text = f"The errors of {name} vary {how}: {contrast.text}. Use {option}."
            yield Finding(kind, name, text, can_matter and contrast.ratio > _MATERIAL_RATIO)
