"""The priors of a family's parameters, and the names and symmetries of those parameters."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, anisotropy_priors, offsets, ranges, sill_priors
from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.settings import declare_shape
from bayesgeo.covariance.shares import Couplings, Factored
from bayesgeo.covariance.sill_priors import SLOPE
from bayesgeo.covariance.structure import (
    VECTORS,
    Parameters,
    Structure,
    is_by_variable,
    is_convolved,
    is_estimated,
    kernel_of,
    name_of,
)
from bayesgeo.errors import InputError
from bayesgeo.records import given_fields

_LEAST_VARIOGRAM = np.float64(1e-12)
"""A floor for a smooth structure of very long range, whose variogram at the short lag rounds to zero."""


def sill_unit(structure: Structure, parameters: Parameters, scales: Scales) -> TensorVariable | int:
    """The sill at which a variogram rises to one. An unbounded one does so half-way across the survey."""
    if kernel_of(structure).is_bounded:
        return 1
    ratio = parameters.get(name_of(structure, "ratio"), np.float64(1))
    along_long_axis = np.float64(scales.lengths(structure).extent / 2) / pt.sqrt(ratio)
    return along_long_axis ** -parameters[name_of(structure, "exponent")]


@dataclass(frozen=True)
class FamilyPriors(ABC):
    """Declares the parameters that a covariance depends on.

    A family's `declare` is made of the steps here: first the geometry, and then the sills, whose prior depends on
    how far each structure's variogram has risen at the short lags.
    """

    covariance: Covariance

    @abstractmethod
    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare priors in the current PyMC model, and return the parameters to report."""

    def estimated(self, ndim: int) -> list[str]:
        """The names of the parameters that are not fixed."""
        names = []
        if any(is_estimated(slope.setting) for slope in self.covariance.rules.slopes):
            names.append(SLOPE)
        for structure in self.covariance.structures:
            for parameter, setting in self._settings(structure, ndim).items():
                if is_estimated(setting):
                    names.append(name_of(structure, parameter))
        return names

    def _settings(self, structure: Structure, ndim: int) -> dict[str, object]:
        """A structure's settings, with those that the user left out filled in."""
        settings: dict[str, object] = {"sill": "free"}
        if structure in self.covariance.ranged:
            settings["range"] = "free"
        settings |= given_fields(structure)
        settings |= anisotropy.settings(structure, self.covariance.map_axes(ndim))
        del settings["name"]
        settings.pop("in_time", None)
        return settings

    def confusable_names(self, ndim: int) -> list[str]:
        """The names of those parameters that could also be read as another structure's.

        For example, "layer_vertical_ratio" could belong to "layer" or to "layer_vertical".
        """
        names = [name_of(structure, "sill") for structure in self.covariance.structures]
        for structure in self.covariance.spatial:
            names.append(name_of(structure, "ratio"))
            if "vertical_ratio" in anisotropy.settings(structure, self.covariance.map_axes(ndim)):
                names.append(name_of(structure, "vertical_ratio"))
        return names

    def _check_names(self, ndim: int) -> None:
        for name, uses in Counter(self.confusable_names(ndim)).items():
            if uses > 1:
                raise InputError(
                    f"The names of the structures give {name!r} two meanings in the results. "
                    "Rename one, so that no name begins with another."
                )

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a parameter."""
        for structure in self.covariance.structures:
            if name == name_of(structure, "delay"):
                return ("variate", "axis")
            if any(name == name_of(structure, vector) for vector in VECTORS):
                return ("axis",)
            if name == name_of(structure, "velocity"):
                return ("space_axis",)
            for parameter in ("range", "nu"):
                if name == name_of(structure, parameter) and is_by_variable(getattr(structure, parameter, None)):
                    return ("variate",)
        is_matrix = name.endswith(("_sill", "_correlation", SLOPE))
        return ("variate", "variate2") if is_matrix else ()

    def estimated_offsets(self, ndim: int) -> list[str]:
        """The names of the delays and shifts that are not fixed."""
        return [name for name in self.estimated(ndim) if name.endswith(("_delay", "_shift"))]

    def is_rough(self, ndim: int) -> bool:
        """Whether the likelihood has cusps: one wherever an estimated offset meets a lag between sites."""
        return bool(self.estimated_offsets(ndim))

    def identify(self, draws: dict[str, np.ndarray], ndim: int) -> dict[str, np.ndarray]:
        """Choose one of each set of equivalent parameter values, so that draws can be compared."""
        draws = dict(draws)
        for structure in self.covariance.structures:
            anisotropy.unwrap(structure, self.covariance.map_axes(ndim), draws)
        return draws

    def unfold(self, draws: Sequence[Mapping[str, np.ndarray]]) -> Sequence[Mapping[str, np.ndarray]]:
        """Undo a choice of `identify` that matters to the components, though not to the variables."""
        return draws

    def short_lags(self, scales: Scales) -> Lags:
        """Lags as long as the sites' spacing, in the first spatial structure's metric and in all directions.

        With a time, as many more are one step of it.
        """
        if self.covariance.is_directional:
            lengths = scales.lengths(self.covariance.spatial[0])
            vectors = lengths.unstretched(lengths.short_lag * directions(scales.map_axes))
        else:
            vectors = scales.short_lag * np.eye(scales.map_axes)[:1]
        if scales.time_step is not None:
            one_step = scales.time_step * np.eye(scales.ndim)[[-1] * len(vectors)]
            vectors = np.vstack([np.pad(vectors, [(0, 0), (0, 1)]), one_step])
        return Lags.of(vectors).constant()

    def for_all_variables(self, structure: Structure, geometry: Parameters) -> tuple[Structure, Parameters]:
        """A convolved structure with the geometric mean of its variables' ranges and orders. Any other, as it is."""
        if not is_convolved(structure):
            return structure, geometry
        varied = [name for name in ("range", "nu") if is_by_variable(getattr(structure, name, None))]
        means = {name_of(structure, name): pt.exp(pt.log(geometry[name_of(structure, name)]).mean()) for name in varied}
        settings: dict[str, Any] = dict.fromkeys(varied, "free")
        return replace(structure, **settings), {**geometry, **means}

    def short_correlations(self, geometry: Parameters, scales: Scales) -> dict[Structure, TensorVariable]:
        """Each structure's correlations at the short lags."""
        lags = self.short_lags(scales)
        return {
            structure: self.covariance.correlation(*self.for_all_variables(structure, geometry), lags)
            for structure in self.covariance.structures
        }

    def declare_anisotropy(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare an anisotropy for each structure that has one."""
        declared: dict[str, TensorVariable] = {}
        for structure in self.covariance.spatial:
            declared |= anisotropy_priors.declare(structure, scales.lengths(structure))
        return declared

    def declare_geometry(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare all that comes before the sills: anisotropies, shapes, offsets, ranges, durations and slopes."""
        covariance = self.covariance
        self._check_names(scales.ndim)
        for structure in covariance.structures:
            sill_priors.check(structure, scales.size, covariance.rules)

        declared = self.declare_anisotropy(scales)
        for structure in covariance.spatial:
            for parameter, default in kernel_of(structure).shape_priors.items():
                declared[name_of(structure, parameter)] = declare_shape(structure, parameter, default, scales.size)
            if structure.velocity is not None:
                declared[name_of(structure, "velocity")] = offsets.declare_velocity(structure, scales)
        declared |= ranges.declare_durations(covariance.spatial, scales)
        for structure in covariance.delayed:
            declared[name_of(structure, "delay")] = offsets.declare_delay(structure, scales)
        declared_ranges = ranges.declare(covariance.ranged, declared, scales)
        slopes = sill_priors.declare_slopes(covariance.rules, scales)
        return declared_ranges | declared | slopes

    def declare_factors(
        self,
        correlations: Mapping[Structure, TensorVariable],
        declared: Parameters,
        scales: Scales,
        couplings: Couplings | None = None,
    ) -> Factored:
        """Declare a factor of the sill of each structure, given its correlations at the short lags."""
        rules = self.covariance.rules
        units = {structure: sill_unit(structure, declared, scales) for structure in correlations}
        variograms = {}
        for structure, correlation in correlations.items():
            # What stands for the correlation of an unbounded structure is minus its variogram.
            at_zero_lag = 1 if kernel_of(structure).is_bounded else 0
            variograms[structure] = (at_zero_lag - correlation.mean()) * units[structure] + _LEAST_VARIOGRAM

        lasting = self.covariance.lasting
        declared_factors = sill_priors.declare_factors(variograms, scales, couplings or {}, rules, lasting)
        factors = {}
        for structure, factor in declared_factors.items():
            if not kernel_of(structure).is_bounded and sill_priors.is_scaled(structure):
                factor = factor * pt.sqrt(units[structure])
            if rules.slopes:
                # So far, the row of a related variable was that of its residual.
                factor = factor + declared[SLOPE] @ factor
            factors[structure] = factor
        return factors
