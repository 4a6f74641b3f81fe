"""Samples as a model sees them: one long vector of transformed values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgeo.covariance.relations import Discretised, block_centres
from bayesgeo.data import supports
from bayesgeo.data.compositions import Composition
from bayesgeo.data.design import Design
from bayesgeo.data.indicators import Classes
from bayesgeo.data.means import Mean
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.transforms import Transform
from bayesgeo.errors import InputError, listing
from bayesgeo.problem.observation import summed
from bayesgeo.problem.observation.recoding import Recoding, TransformSetting
from bayesgeo.problem.observation.summed import Sums

IMPUTED = "imputed"
"""The name in the posterior of the censored values, on the transformed scale."""

_BY_VALUE = ("sample", "variable", "row", "original", "values", "lower", "upper", "noise", "level", "design")


@dataclass(frozen=True, eq=False)
class Observations:
    """The values of the modelled variables, variable by variable.

    Attributes
    ----------
    centre
        Each variable's known mean, or else its average. Taking that off changes no result, and keeps
        digits when the spread is small beside the mean.
    sample, variable, row
        The indices of each value's sample and variable, and the position of its row in the table.
    original
        The values in the user's units. A censored one holds its limit.
    values, level
        The transformed values, less `level`: the centre, or zero for a slope.
    lower, upper
        On that same scale, the bounds of a censored value. For any other, both are the value.
    noise
        The known variance of each value's error on the transformed scale, to first order.
    design
        The drift terms at each value.
    """

    samples: SampleTable
    variables: tuple[str, ...]
    transforms: Sequence[Transform]
    composition: Composition | None
    classes: Classes | None
    drift: Design
    centre: np.ndarray
    sample: np.ndarray
    variable: np.ndarray
    row: np.ndarray
    original: np.ndarray
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    noise: np.ndarray
    level: np.ndarray
    design: np.ndarray

    @classmethod
    def of(
        cls,
        samples: SampleTable,
        transform: TransformSetting,
        mean: Mean,
        lattice: Discretised | None = None,
        sums: Sums | None = None,
    ) -> "Observations":
        """Under a `lattice`, the drift is taken at the centres of its blocks."""
        recoding = Recoding.of(samples, transform)
        names, transforms, *tables = zip(*recoding.variables, strict=True)
        variable, sample = np.nonzero(np.isfinite(tables[0]))
        original, lower, upper, error, row = (np.array(table)[variable, sample] for table in tables)
        mean, mixing = summed.tie(sums or {}, mean, recoding.variables, samples)
        drift = Design.of(mean, samples, {name: row[variable == index] for index, name in enumerate(names)})
        drift = summed.tied_drift(drift, mixing)
        mass = supports.masses(samples.shapes)[samples.shape[sample]]
        drift.check_slopes(np.unique(variable[mass == 0]))
        values = _by_variable(transforms, variable, "forward", original)
        centre = np.array([(mean.known or {}).get(name, 0.0) for name in names])
        for group in drift.groups:
            members = [names.index(name) for name in group]
            if any(transforms[index] != transforms[members[0]] for index in members):
                raise InputError(
                    f"{listing(group)} share one mean, but are on different scales. Give them one fixed transform."
                )
            own = np.isin(variable, members) & (mass > 0)
            centre[members] = values[own].mean() if own.any() else 0.0
        centre = mixing @ centre
        level = centre[variable] * mass
        bounds = (
            np.where(np.isinf(x), x, _by_variable(transforms, variable, "forward", np.where(np.isinf(x), original, x)))
            for x in (lower, upper)
        )
        # A transform that ends at zero has no slope there, so that of a zero is taken one error away.
        noise = (
            error * np.exp(_by_variable(transforms, variable, "log_jacobian", np.where(original == 0, error, original)))
        ) ** 2
        design = _design(drift, samples, block_centres(lattice, samples.places) - samples.places, sample, variable, row)
        lower, upper = (x - level for x in bounds)
        described = samples, names, transforms, recoding.composition, recoding.classes, drift, centre
        return cls(*described, sample, variable, row, original, values - level, lower, upper, noise, level, design)

    @property
    def places(self) -> np.ndarray:
        """The coordinates of the samples, as (samples, axes)."""
        return self.samples.places

    @cached_property
    def censored(self) -> np.ndarray:
        """The indices of the values that are known only by their bounds."""
        return np.flatnonzero(self.lower < self.upper)

    @cached_property
    def is_slope(self) -> np.ndarray:
        return supports.masses(self.samples.shapes)[self.samples.shape[self.sample]] == 0

    @property
    def informs_mean(self) -> np.ndarray:
        """The values that keep the drift from running off to infinity: all but those with a single bound.

        Hidden variables of classes have bounds on both sides of the mean, which serves as well.
        """
        hidden = self.classes.modelled if self.classes else []
        return np.isfinite(self.upper - self.lower) | np.isin(self.variable, hidden)

    def filled(self, draw: Mapping[str, np.ndarray]) -> np.ndarray:
        """`values`, with the censored ones as a posterior draw has them."""
        if IMPUTED not in draw:
            return self.values
        values = self.values.copy()
        values[self.censored] = draw[IMPUTED] - self.level[self.censored]
        return values

    @cached_property
    def least_squares(self) -> np.ndarray:
        """The drift's coefficients if the values were independent."""
        return np.linalg.lstsq(self.design[~self.is_slope], self.values[~self.is_slope])[0]

    @cached_property
    def table(self) -> np.ndarray:
        """`values` less that rough drift, as (samples, variables). NaN is not measured, or a slope."""
        table = np.full((len(self.places), len(self.variables)), np.nan)
        table[self.sample, self.variable] = np.where(
            self.is_slope, np.nan, self.values - self.design @ self.least_squares
        )
        return table

    def subset(self, kept: np.ndarray) -> "Observations":
        """Some of the values, under the same transforms and drift terms."""
        return replace(self, **{name: getattr(self, name)[kept] for name in _BY_VALUE})

    def labels(self, index: Any) -> Any:
        """The user's labels for the rows that gave some values."""
        return self.samples.frame.index.to_numpy()[self.row[index]]

    def by_variable(self, method: str, values: np.ndarray) -> np.ndarray:
        """Apply a method of each value's transform along the last axis."""
        return _by_variable(self.transforms, self.variable, method, values)

    def __len__(self) -> int:
        return len(self.values)


def _by_variable(transforms: Sequence[Transform], variable: np.ndarray, method: str, values: np.ndarray) -> np.ndarray:
    result = np.empty_like(values)
    for index, transform in enumerate(transforms):
        result[..., variable == index] = getattr(transform, method)(values[..., variable == index])
    return result


def _design(
    drift: Design, samples: SampleTable, moved: np.ndarray, sample: np.ndarray, variable: np.ndarray, row: np.ndarray
) -> np.ndarray:
    """A support takes the drift at its centre of mass, and a derivative takes its slope."""
    stencils = supports.stencils(samples.shapes, supports.Resolution(np.full(len(samples.axes), np.inf)))
    moments, shape = np.array([weights @ offsets for offsets, weights in stencils]), samples.shape[sample]
    features = supports.masses(samples.shapes)[shape, None] * drift.features(samples.working)[row]
    features += (moments[shape] + moved[sample]) @ drift.gradient
    design = np.empty((len(row), len(drift.labels)))
    for index, loading in enumerate(drift.loading):
        design[variable == index] = features[variable == index] @ loading
    return design
