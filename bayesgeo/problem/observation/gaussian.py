"""From recorded values to the stationary Gaussian ones that the solvers and the cokriging systems see.

With g a variable's transform and s its spread at the value's place,

    g(recorded) = drift + s * (field + gross error) + known error.

So the values, the drift's columns and the known errors are divided by s. A plain model has a fixed g, s = 1 and no
gross errors, and only its censored values differ from draw to draw.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.data import learned_transform
from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.spread import COEFFICIENTS
from bayesgeo.problem.observation import gross_errors
from bayesgeo.problem.observation.observations import IMPUTED, Observations

type Parameters = Mapping[str, Any]


class Transformed(NamedTuple):
    """`Observations.values` under a learned shape, and how much that adds to the log of each one's slope."""

    values: Any
    log_stretch: Any

    @classmethod
    def of(cls, observations: Observations, parameters: Parameters, library: Any = np) -> "Transformed":
        """A censored value holds its limit."""
        if not observations.learns_transforms:
            return cls(observations.values, 0.0)
        values = []
        log_stretch = []
        shaped = learned_transform.under(observations.transforms, parameters, library)
        for index, (first_guess, transform) in enumerate(zip(observations.transforms, shaped, strict=True)):
            own = observations.variable == index
            original = observations.original[own]
            if isinstance(transform, LearnedTransform):
                values.append(transform.transformed(original, library) - observations.level[own])
                log_stretch.append(transform.log_jacobian(original, library) - first_guess.log_jacobian(original))
            else:
                values.append(observations.values[own])
                log_stretch.append(np.zeros(len(original)))
        return cls(library.concatenate(values), library.concatenate(log_stretch))


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The observations under one draw, or as parts of a graph.

    Attributes
    ----------
    values, design, noise
        What a solver takes. `noise` holds the variances of the known errors and of the `gross` ones.
    spread
        What those were divided by: a number for each value, or 1.
    log_stretch
        For each value, or 0: what the draw adds to its log-density in original units. An imputed value is a parameter
        on the transformed scale, and so counts only with its spread.
    """

    values: Any
    design: Any
    noise: Any
    gross: Any = 0.0
    spread: Any = 1.0
    log_stretch: Any = 0.0

    @classmethod
    def of(
        cls, observations: Observations, parameters: Parameters, filled: Transformed, library: Any = np
    ) -> "Gaussian":
        """From transformed values among which the censored ones are `filled` in."""
        if observations.is_plain:
            return cls(filled.values, observations.design, observations.noise)
        values = filled.values
        design = observations.design
        noise = observations.noise
        log_stretch = filled.log_stretch * (observations.lower == observations.upper)
        if observations.noise.any():
            noise = noise * library.exp(2 * filled.log_stretch)

        spread: Any = 1.0
        if observations.spread is not None:
            by_variable = observations.spread_features @ parameters[COEFFICIENTS].T
            log_spread = by_variable[np.arange(len(observations)), observations.variable]
            spread = library.exp(log_spread)
            values = values / spread
            design = design / spread[:, None]
            noise = noise / spread**2
            log_stretch = log_stretch - log_spread

        gross = parameters[gross_errors.SD] ** 2 if observations.is_robust else 0.0
        return cls(values, design, noise + gross, gross, spread, log_stretch)

    @classmethod
    def under(cls, observations: Observations, draw: Parameters) -> "Gaussian":
        """With the censored values as a posterior draw has them."""
        transformed = Transformed.of(observations, draw)
        if IMPUTED in draw:
            values = transformed.values.copy()
            values[observations.censored] = draw[IMPUTED] - observations.level[observations.censored]
            transformed = transformed._replace(values=values)
        return cls.of(observations, draw, transformed)


def bounds(observations: Observations, draw: Parameters, gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds of the values, on the scale of a draw's Gaussian ones."""
    moved = Transformed.of(observations, draw).values - observations.values
    return (observations.lower + moved) / gaussian.spread, (observations.upper + moved) / gaussian.spread
