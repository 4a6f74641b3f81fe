"""Samples as a model sees them: one long vector of transformed values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesgeo.data import transforms
from bayesgeo.data.samples import Samples
from bayesgeo.data.transforms import Transform, TransformSetting
from bayesgeo.errors import InputError


@dataclass(frozen=True, eq=False)
class Observations:
    """The measured values, variable by variable.

    Attributes
    ----------
    sample, variable
        The indices of each value's sample and variable.
    original
        The values in the user's units.
    values
        The transformed values, less their variable's `centre`. That changes no result, because
        the means are unknown, and it keeps digits when the spread is small beside the mean.
    """

    samples: Samples
    transforms: Sequence[Transform]
    sample: np.ndarray
    variable: np.ndarray
    original: np.ndarray
    values: np.ndarray
    centre: np.ndarray

    @classmethod
    def of(cls, samples: Samples, transform: TransformSetting) -> "Observations":
        if not isinstance(samples, Samples):
            raise InputError(
                f"A model needs Samples, not {type(samples).__name__}. Use "
                "bayesgeo.Samples(frame, coords=[...], variables=[...])."
            )
        chosen = transforms.by_variable(transform, samples.variables)
        variable, sample = np.nonzero(np.isfinite(samples._table.T))
        original = samples._table[sample, variable]
        labels = samples._frame.index.to_numpy()[samples._rows[sample, variable]]
        values, centre = np.empty_like(original), np.empty(len(chosen))
        for index, each in enumerate(chosen):
            own = variable == index
            each.check(samples.variables[index], original[own], labels[own])
            values[own] = each.forward(original[own])
            centre[index] = values[own].mean()
        return cls(samples, chosen, sample, variable, original, values - centre[variable], centre)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.samples.variables

    @property
    def places(self) -> np.ndarray:
        """The coordinates of the samples, as (samples, axes)."""
        return self.samples._places

    @cached_property
    def design(self) -> np.ndarray:
        """The drift terms at each value: one unknown constant for each variable."""
        return np.eye(len(self.variables))[self.variable]

    @property
    def table(self) -> np.ndarray:
        """`values` as (samples, variables), with NaN where nothing was measured."""
        table = np.full(self.samples._table.shape, np.nan)
        table[self.sample, self.variable] = self.values
        return table

    def labels(self, index: Any) -> Any:
        """The user's labels for the rows that gave some values."""
        source = self.samples._rows[self.sample[index], self.variable[index]]
        return self.samples._frame.index.to_numpy()[source]

    def by_variable(self, method: str, values: np.ndarray) -> np.ndarray:
        """Apply a method of each value's transform along the last axis."""
        result = np.empty_like(values)
        for index, transform in enumerate(self.transforms):
            own = self.variable == index
            result[..., own] = getattr(transform, method)(values[..., own])
        return result

    def __len__(self) -> int:
        return len(self.values)
