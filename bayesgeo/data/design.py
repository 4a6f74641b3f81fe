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
from bayesgeo.data.covariates import Covariate, check_samples
from bayesgeo.data.drift_axes import DriftAxes, DriftCoordinates
from bayesgeo.data.means import Mean, drift_groups
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, count, listing, rows, unknown

__all__ = ["Covariate", "Design"]


class _Term(NamedTuple):
    """One coefficient: the variables whose mean has it, the feature that it multiplies, and its name."""

    group: tuple[str, ...]
    feature: int
    label: str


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
    external
        The covariates whose slope is not known: all but the coordinates.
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
        used = frame.iloc[np.unique(np.concatenate(list(rows_of.values())))]
        # A fit of format 1, which is the only kind with projected coordinates, must open whatever it was given.
        is_new_fit = coordinates != "projected"

        covariates = {}
        feature_count = 1
        for name in names:
            if name in stored:
                covariates[name] = stored[name]
            else:
                declared = name in (mean.categorical or ())
                is_coordinate = name in samples.coords
                if is_new_fit and not is_coordinate:
                    check_samples(used, name, declared)
                covariate = Covariate.of(used, name, feature_count, declared)
                covariates[name] = covariate._replace(is_coordinate=is_coordinate)
            feature_count = covariates[name].stop

        terms: list[_Term] = []
        groups = {}
        seen = np.ones((len(drifts), feature_count), bool)
        for number, (group, drift) in enumerate(drifts.items()):
            group_frame = frame.iloc[np.concatenate([rows_of[name] for name in group])]
            group_covariates = [covariates[name] for name in drift]
            group_terms, seen[number] = _terms_of(group, group_covariates, group_frame, feature_count)
            groups[group] = slice(len(terms), len(terms) + len(group_terms))
            terms += group_terms

        loading = np.zeros((len(variables), feature_count, len(terms)))
        for coefficient, term in enumerate(terms):
            loading[[variables.index(name) for name in term.group], term.feature, coefficient] = 1
        labels = [f"{', '.join(term.group)}: {term.label}" for term in terms]

        gradient = np.zeros((len(samples.axes), feature_count))
        external = []
        for name, covariate in covariates.items():
            is_an_axis = name == samples.time or (name in samples.coords and not samples.space.is_globe)
            if is_an_axis and not covariate.levels:
                gradient[samples.axes.index(name), covariate.start] = 1 / covariate.scale
            else:
                external.append(name)
        return cls(list(covariates.values()), loading, labels, groups, seen, gradient, external, axes)

    def features(self, frame: pd.DataFrame) -> np.ndarray:
        """(rows, features) of the samples. A cell that no variable needs may be empty, and counts as zero."""
        frame = self.axes.converted(frame)
        return np.nan_to_num(np.hstack([np.ones((len(frame), 1)), *(each.read(frame) for each in self.covariates)]))

    def target_features(self, frame: pd.DataFrame) -> np.ndarray:
        """(rows, features) of targets, where every covariate must be there and every level known."""
        frame = self.axes.converted(frame)
        found = [np.ones((len(frame), 1))]
        for covariate in self.covariates:
            if covariate.name not in frame:
                raise InputError(
                    f"The drift needs {covariate.name} at the targets. "
                    f"{unknown('column', covariate.name, frame.columns)} Add it to their table, or to the covariates "
                    "of the Grid or the Regions."
                )
            features = covariate.read_complete(frame, "targets")
            covariate.check_targets(frame)
            if covariate.levels:
                self._check_levels(covariate, features, frame)
            found.append(features)
        return np.hstack(found)

    def _check_levels(self, covariate: Covariate, features: np.ndarray, frame: pd.DataFrame) -> None:
        """Refuse targets in a category that some group's samples do not have."""
        name = covariate.name
        for group, seen in zip(self.groups, self.seen[:, covariate.start : covariate.stop], strict=True):
            is_new = ~features[:, seen].any(axis=1)
            if is_new.any():
                raise InputError(
                    f"{name} is {columns.label(frame[name][is_new].iloc[0])!r} at {count(is_new.sum(), 'target')} "
                    f"({rows(frame.index[is_new])}), but in no sample of {listing(group)}, so its effect is not "
                    "known. Merge it with another category, or leave out those targets."
                )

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
            prefix = f"{', '.join(group)}: "
            names = np.array([label.removeprefix(prefix) for label in self.labels[where]])
            terms = matrix[:, where]
            uncensored = " that are not censored" if terms[~exact].any() else ""
            terms = terms[exact & terms.any(axis=1)]
            if len(terms) < len(names) + spare:
                raise InputError(
                    f"{listing(group)} has {count(len(terms), 'value')}{uncensored}, too few for its "
                    f"{count(len(names), 'drift term')} ({listing(names)}){' and a covariance' if spare else ''}. "
                    "Add samples, use fewer drift terms, or give a known mean."
                )
            normalised = terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
            _, singular_values, directions = np.linalg.svd(normalised, full_matrices=False)
            if singular_values[-1] < 1e-6:
                involved = names[np.abs(directions[-1]) > 1e-4]
                fault = (
                    "are collinear: one follows from the rest" if len(involved) > 1 else "is collinear with the rest"
                )
                raise InputError(
                    f"In the drift of {listing(group)}, {listing(involved)} {fault} at the values{uncensored}, so "
                    "the coefficients cannot be told apart. Remove one, merge categories, or add samples."
                )

    def to_user_units(self) -> np.ndarray:
        """The matrix that turns coefficients of the features into those of the columns as they are."""
        matrix = np.eye(len(self.labels))
        feature = self.loading.any(axis=0).argmax(axis=0) if self.labels else np.empty(0)
        for where in self.groups.values():
            for each in self.covariates:
                own = np.arange(where.start, where.stop)[feature[where] == each.start]
                matrix[own, own] = 1 / each.scale
                matrix[where.start, own] = -each.centre / each.scale
        return matrix


def _terms_of(
    group: tuple[str, ...], covariates: Sequence[Covariate], frame: pd.DataFrame, feature_count: int
) -> tuple[list[_Term], np.ndarray]:
    """The terms of one mean, from the rows that gave its values, and which features are not an absent level."""
    terms = [_Term(group, 0, "constant")]
    seen = np.ones(feature_count, bool)
    for covariate in covariates:
        if covariate.name in group:
            raise InputError(f"{covariate.name} cannot be in its own drift. Give drift as a dict, without it there.")
        features = covariate.read_complete(frame, f"samples of {listing(group)}")
        if not covariate.levels:
            terms.append(_Term(group, covariate.start, covariate.name))
            continue
        is_present = features.any(axis=0)
        seen[covariate.start : covariate.stop] = is_present
        # The constant stands for the first level that is present.
        for level in np.flatnonzero(is_present)[1:]:
            terms.append(_Term(group, covariate.start + level, f"{covariate.name} = {covariate.levels[level]}"))
    return terms, seen
