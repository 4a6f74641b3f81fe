"""Samples as a model sees them: one long vector of transformed values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesgeo.covariance.relations import Discretised, block_centres
from bayesgeo.data import supports
from bayesgeo.data.compositions import Composition
from bayesgeo.data.design import Design
from bayesgeo.data.indicators import Classes
from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.means import Mean
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.spread import Spread
from bayesgeo.data.transforms import Transform
from bayesgeo.errors import InputError, listing
from bayesgeo.problem.observation import summed
from bayesgeo.problem.observation.choices import NEW_FIT, Choices
from bayesgeo.problem.observation.recoding import Fittable, Recoding, TransformSetting
from bayesgeo.problem.observation.summed import Sums
from bayesgeo.problem.observation.wild import tamed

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
    copied_rows
        The positions in the table of rows whose values were left out, as copies of others.
    settings
        For each variable whose transform was fitted to these values, the user's name for it.
    spread, is_robust
        How the standard deviation varies, if it does, and whether single values may have gross errors. `Gaussian`
        applies these, and any learned transform, of which `transforms` and `values` hold only a first guess.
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
    copied_rows: Sequence[int] = ()
    settings: Sequence[Fittable | None] = ()
    spread: Spread | None = None
    is_robust: bool = False

    @classmethod
    def of(
        cls,
        samples: SampleTable,
        transform: TransformSetting,
        mean: Mean,
        lattice: Discretised | None = None,
        sums: Sums | None = None,
        choices: Choices = NEW_FIT,
    ) -> "Observations":
        """Transform some samples, and lay out their drift. Under a `lattice`, that is taken at its blocks' centres."""
        recoding = Recoding.of(samples, transform, choices)
        names, transforms, *tables, settings = zip(*recoding.variables, strict=True)
        variable, sample = np.nonzero(np.isfinite(tables[0]))
        original, lower, upper, error, row = (np.array(table)[variable, sample] for table in tables)

        mean, mixing = summed.tie(sums or {}, mean, recoding.variables, samples)
        rows_of = {name: row[variable == index] for index, name in enumerate(names)}
        drift = Design.of(mean, samples, rows_of, choices.drift_coordinates, choices.covariates)
        drift = summed.tied_drift(drift, mixing)
        mass = supports.masses(samples.shapes)[samples.shape[sample]]
        drift.check_slopes(np.unique(variable[mass == 0]))
        _check_shared_scales(drift, dict(zip(names, transforms, strict=True)))

        apply = partial(_by_variable, transforms, variable)
        values = apply("forward", original)
        centre = mixing @ _centres(mean, drift, names, variable[mass > 0], values[mass > 0])
        level = centre[variable] * mass

        def bound(limits: np.ndarray) -> np.ndarray:
            is_open = np.isinf(limits)
            return np.where(is_open, limits, apply("forward", np.where(is_open, original, limits))) - level

        # A transform that ends at zero has no slope there, so that of a zero is taken one error away.
        slope = np.exp(apply("log_jacobian", np.where(original == 0, error, original)))
        return cls(
            samples=samples,
            variables=names,
            transforms=transforms,
            composition=recoding.composition,
            classes=recoding.classes,
            drift=drift,
            centre=centre,
            sample=sample,
            variable=variable,
            row=row,
            original=original,
            values=values - level,
            lower=bound(lower),
            upper=bound(upper),
            noise=(error * slope) ** 2,
            level=level,
            design=_design(drift, samples, lattice, sample, variable, row),
            settings=settings,
        )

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

    @property
    def learns_transforms(self) -> bool:
        return any(isinstance(transform, LearnedTransform) for transform in self.transforms)

    @cached_property
    def is_plain(self) -> bool:
        """Whether no draw changes any value but a censored one, nor the design or the errors."""
        return not (self.learns_transforms or self.spread or self.is_robust)

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        """What carries each exact value's density to the user's units. A censored one's probability needs nothing."""
        return np.where(self.lower == self.upper, self.by_variable("log_jacobian", self.original), 0)

    @cached_property
    def spread_features(self) -> np.ndarray:
        """(values, features) of the spread."""
        assert self.spread
        return self.spread.features(self.samples.working.iloc[self.row], self.places[self.sample])

    @cached_property
    def least_squares(self) -> np.ndarray:
        """The drift's coefficients if the values were independent. Under gross errors, wild ones count little."""
        values = self.values
        if self.is_robust:
            values = np.concatenate([tamed(values[self.variable == index]) for index in range(len(self.variables))])
        return np.linalg.lstsq(self.design[~self.is_slope], values[~self.is_slope])[0]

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

    def without_copies(self, copies: Sequence[int]) -> "Observations":
        """All but the values of these indices, whose rows are noted."""
        if not len(copies):
            return self
        is_copy = np.isin(np.arange(len(self)), copies)
        return replace(self.subset(~is_copy), copied_rows=np.unique(self.row[is_copy]).tolist())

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


def _check_shared_scales(drift: Design, transforms: Mapping[str, Transform]) -> None:
    """Refuse variables that share a mean but not a transform."""
    for group in drift.groups:
        if any(transforms[name] != transforms[group[0]] for name in group):
            raise InputError(
                f"{listing(group)} share one mean, but are on different scales. Give them one fixed transform."
            )


def _centres(mean: Mean, drift: Design, names: Sequence[str], variable: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each variable's known mean, or else the average of all the values that share its unknown one."""
    centre = np.array([(mean.known or {}).get(name, 0.0) for name in names])
    for group in drift.groups:
        members = [names.index(name) for name in group]
        shared = values[np.isin(variable, members)]
        centre[members] = shared.mean() if len(shared) else 0.0
    return centre


def _design(
    drift: Design,
    samples: SampleTable,
    lattice: Discretised | None,
    sample: np.ndarray,
    variable: np.ndarray,
    row: np.ndarray,
) -> np.ndarray:
    """The drift terms at each value. A support takes them at its centre of mass, and a derivative takes their slope."""
    coarsest = supports.Resolution(np.full(len(samples.axes), np.inf))
    moments = np.array([weights @ offsets for offsets, weights in supports.stencils(samples.shapes, coarsest)])
    shape = samples.shape[sample]
    places = samples.places[sample]
    to_block_centre = block_centres(lattice, places) - places

    features = supports.masses(samples.shapes)[shape, None] * drift.features(samples.working)[row]
    features += drift.changes(places, moments[shape] + to_block_centre)
    design = np.empty((len(row), len(drift.labels)))
    for index, loading in enumerate(drift.loading):
        design[variable == index] = features[variable == index] @ loading
    return design
