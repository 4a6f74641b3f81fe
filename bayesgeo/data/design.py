"""A mean as a design matrix.

A place has *features*: a one, each numeric covariate standardised, and an indicator for each level of each
category. The drift terms of variable i there are `features @ loading[i]`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.data.drift_axes import DriftAxes, DriftCoordinates
from bayesgeo.data.means import Mean, drift_groups
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, count, listing, rows, unknown


class Covariate(NamedTuple):
    """A drift column and its first feature. A category has `levels`, and a number a centre and a scale."""

    name: str
    start: int
    levels: Sequence[str] = ()
    centre: float = 0.0
    scale: float = 1.0
    dated: bool = False
    is_coordinate: bool = False

    @property
    def stop(self) -> int:
        return self.start + max(len(self.levels), 1)

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, start: int, declared: bool) -> "Covariate":
        series = columns.column(frame, name)
        if not declared and not _holds_categories(series):
            values = _quantity(frame, name)
            values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
            return cls(
                name, start, (), values.mean(), values.std() if np.ptp(values) else 1.0, _holds_dates(frame, name)
            )
        ordered = series.cat.categories if isinstance(series.dtype, pd.CategoricalDtype) else _sorted(series.dropna())
        return cls(name, start, [x for x in dict.fromkeys(map(columns.label, ordered)) if x is not None] or ["none"])

    def read(self, frame: pd.DataFrame) -> np.ndarray:
        """The features of each row. They are NaN if its cell is empty, and all zero for a new level."""
        if not self.levels:
            if _holds_dates(frame, self.name) != self.dated:
                raise InputError(
                    f"{self.name} holds dates in only one of the samples and the targets. Convert the other."
                )
            values = _quantity(frame, self.name)
            if (coded := np.isin(values, columns.MISSING_CODES)).any() and not self.is_coordinate:
                raise InputError(
                    f"The covariate {self.name} holds {values[coded][0]:g} ({rows(frame.index[coded])}), a usual "
                    "code for a missing value. Make it NaN; if it is real, change the covariate's units."
                )
            return (values[:, None] - self.centre) / self.scale
        codes = columns.categories(frame, self.name, self.levels)[:, None]
        return np.where(codes == -1, np.nan, codes == np.arange(len(self.levels)))


def _sorted(series: pd.Series) -> list[object]:
    return sorted(series.unique(), key=None if series.dtype.kind in "biuf" else str)


def _holds_categories(series: pd.Series) -> bool:
    """Text does, unless it is mostly numbers with a few other cells: those are typing errors or limits."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if series.dtype.kind != "O" or pd.api.types.infer_dtype(series) == "datetime":
        return False
    cells = series[series.map(columns.label).notna()]
    numeric = pd.to_numeric(cells, errors="coerce").notna()
    codes = all(isinstance(cell, str) and cell.strip().isdigit() for cell in cells) and 2 * cells.nunique() < len(cells)
    return codes or numeric.mean() < 0.5


def _holds_dates(frame: pd.DataFrame, name: str) -> bool:
    series = columns.column(frame, name)
    return series.dtype.kind == "M" or pd.api.types.infer_dtype(series) == "datetime"


def _quantity(frame: pd.DataFrame, name: str) -> np.ndarray:
    if _holds_dates(frame, name):
        return columns.coordinates(pd.to_datetime(frame[name]).to_frame(), [name], np.array(False))[:, 0]
    return columns.numbers(frame, name)


@dataclass(frozen=True, eq=False)
class Design:
    """The drift terms of each variable.

    Attributes
    ----------
    loading
        (variables, features, coefficients).
    groups
        For each set of variables with one unknown mean: its names, and its coefficients' positions.
    seen
        (groups, features): the features that the group's data have or that it does not use.
    gradient
        (axes, features): how the features change with the drift's coordinates, which `axes` gives.
    """

    covariates: Sequence[Covariate]
    loading: np.ndarray
    labels: Sequence[str]
    groups: Mapping[tuple[str, ...], slice]
    seen: np.ndarray
    gradient: np.ndarray
    external: Sequence[str]
    axes: DriftAxes

    @classmethod
    def of(
        cls,
        mean: Mean,
        samples: SampleTable,
        rows_of: Mapping[str, np.ndarray],
        coordinates: DriftCoordinates,
        stored: Mapping[str, Covariate],
    ) -> "Design":
        """`rows_of` holds, for each modelled variable, the positions of the rows that gave its values.

        Covariates that a saved fit has `stored` keep their levels, centre and scale.
        """
        variables = list(rows_of)
        drifts = drift_groups(mean, variables)
        names = dict.fromkeys(name for drift in drifts.values() for name in drift)
        axes = DriftAxes.of(samples, coordinates, names)
        frame = axes.converted(samples.working)
        covariates = {}
        start = 1
        used = frame.iloc[np.unique(np.concatenate(list(rows_of.values())))]
        for name in names:
            covariates[name] = stored.get(name) or Covariate.of(
                used, name, start, name in (mean.categorical or ())
            )._replace(is_coordinate=name in samples.coords)
            start = covariates[name].stop
        terms, groups, seen = list[tuple[tuple[str, ...], int, str]](), {}, np.ones((len(drifts), start), bool)
        for (group, drift), own_seen in zip(drifts.items(), seen, strict=True):
            own, first = frame.iloc[np.concatenate([rows_of[name] for name in group])], len(terms)
            terms.append((group, 0, "constant"))
            for each in map(covariates.__getitem__, drift):
                if each.name in group:
                    raise InputError(f"{each.name} cannot be in its own drift. Give drift as a dict, without it there.")
                features = _complete(each, own, f"samples of {listing(group)}")
                own_seen[each.start : each.stop] = features.any(axis=0) | (not each.levels)
                levels = np.flatnonzero(features.any(axis=0))[1:]
                named = (
                    {level: f"{each.name} = {each.levels[level]}" for level in levels}
                    if each.levels
                    else {0: each.name}
                )
                terms += [(group, each.start + level, label) for level, label in named.items()]
            groups[group] = slice(first, len(terms))
        loading, gradient = np.zeros((len(variables), start, len(terms))), np.zeros((len(samples.axes), start))
        for coefficient, (group, feature, _) in enumerate(terms):
            loading[[variables.index(name) for name in group], feature, coefficient] = 1
        along = {
            name: each
            for name, each in covariates.items()
            if name in samples.coords and not (each.levels or samples.space.is_globe)
        }
        for name, each in along.items():
            gradient[samples.coords.index(name), each.start] = 1 / each.scale
        labels = [f"{', '.join(group)}: {label}" for group, _, label in terms]
        external = [name for name in covariates if name not in along]
        return cls(list(covariates.values()), loading, labels, groups, seen, gradient, external, axes)

    def features(self, frame: pd.DataFrame) -> np.ndarray:
        """(rows, features) of the samples. A cell that no variable needs may be empty, and counts as zero."""
        frame = self.axes.converted(frame)
        return np.nan_to_num(np.hstack([np.ones((len(frame), 1)), *(each.read(frame) for each in self.covariates)]))

    def target_features(self, frame: pd.DataFrame) -> np.ndarray:
        """(rows, features) of targets, where every covariate must be there and every level known."""
        frame = self.axes.converted(frame)
        found = [np.ones((len(frame), 1))]
        for each in self.covariates:
            if each.name not in frame:
                raise InputError(
                    f"The drift needs {each.name} at the targets. {unknown('column', each.name, frame.columns)} Add "
                    "it to their table, or to the covariates of the Grid or the Regions."
                )
            found.append(_complete(each, frame, "targets"))
            for group, seen in zip(self.groups, self.seen[:, each.start : each.stop], strict=True):
                if each.levels and (new := ~found[-1][:, seen].any(axis=1)).any():
                    raise InputError(
                        f"{each.name} is {columns.label(frame[each.name][new].iloc[0])!r} at "
                        f"{count(new.sum(), 'target')} ({rows(frame.index[new])}), but in no sample of "
                        f"{listing(group)}, so its effect is not known. "
                        "Merge it with another category, or leave out those targets."
                    )
        return np.hstack(found)

    def changes(self, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(points, features): how the features change, to first order, when each point moves by its offset."""
        return self.axes.steps(points, offsets) @ self.gradient

    def check_slopes(self, variables: np.ndarray) -> None:
        """Refuse a derivative of variables whose drift has a covariate."""
        for each in self.covariates:
            if each.name in self.external and self.loading[variables, each.start : each.stop].any():
                raise InputError(
                    f"A derivative needs the slope of the drift, and that of {each.name} is not known. Keep only "
                    "coordinates in the drift."
                )

    def check_determined(self, matrix: np.ndarray, exact: np.ndarray, spare: int) -> None:
        """Refuse drift terms that the `exact` values do not determine with so many to `spare`."""
        for group, where in self.groups.items():
            own, names = (
                matrix[:, where],
                np.array([label[len(", ".join(group)) + 2 :] for label in self.labels[where]]),
            )
            beyond = " that are not censored" if own[~exact].any() else ""
            own = own[exact & own.any(axis=1)]
            if len(own) < len(names) + spare:
                raise InputError(
                    f"{listing(group)} has {count(len(own), 'value')}{beyond}, too few for its "
                    f"{count(len(names), 'drift term')} ({listing(names)}){' and a covariance' if spare else ''}. "
                    "Add samples, use fewer drift terms, or give a known mean."
                )
            _, sizes, vectors = np.linalg.svd(
                own / np.maximum(np.linalg.norm(own, axis=0), 1e-300), full_matrices=False
            )
            if sizes[-1] < 1e-6:
                involved = names[np.abs(vectors[-1]) > 1e-4]
                fault = (
                    "are collinear: one follows from the rest" if len(involved) > 1 else "is collinear with the rest"
                )
                raise InputError(
                    f"In the drift of {listing(group)}, {listing(involved)} {fault} at the values{beyond}, so "
                    "the coefficients cannot be told apart. Remove one, merge categories, or add samples."
                )

    def to_user_units(self) -> np.ndarray:
        """The matrix that turns coefficients of the features into those of the columns as they are."""
        matrix = np.eye(len(self.labels))
        feature = self.loading.any(axis=0).argmax(axis=0) if self.labels else np.empty(0)
        for where in self.groups.values():
            for each in self.covariates:
                own = np.arange(where.start, where.stop)[feature[where] == each.start]
                matrix[own, own], matrix[where.start, own] = 1 / each.scale, -each.centre / each.scale
        return matrix


def _complete(covariate: Covariate, frame: pd.DataFrame, where: str) -> np.ndarray:
    features = covariate.read(frame)
    if (empty := np.isnan(features[:, 0])).any():
        raise InputError(
            f"The covariate {covariate.name} is missing at {empty.sum():,} of the {where} "
            f"({rows(frame.index[empty])}). Fill it in, leave those out, or remove it from the drift."
        )
    return features
