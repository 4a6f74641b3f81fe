"""The priors of a family's parameters, and the names and symmetries of those parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, anisotropy_priors, offsets, ranges, sill_priors
from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.settings import declare_setting
from bayesgeo.covariance.sill_priors import SLOPE, Couplings, Factored
from bayesgeo.covariance.structure import VECTORS, Parameters, Structure, is_estimated, kernel_of, name_of
from bayesgeo.records import given_fields


def sill_unit(structure: Structure, parameters: Parameters, scales: Scales) -> TensorVariable | int:
    """The sill at which a variogram rises to one. An unbounded one does so half-way across the survey."""
    if kernel_of(structure).is_bounded:
        return 1
    ratio = parameters.get(name_of(structure, "ratio"), np.float64(1))
    along_long_axis = np.float64(scales.lengths(structure).extent / 2) / pt.sqrt(ratio)
    return along_long_axis ** -parameters[name_of(structure, "exponent")]


@dataclass(frozen=True)
class FamilyPriors(ABC):
    """Declares the parameters that a covariance depends on."""

    covariance: Covariance

    @abstractmethod
    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare priors in the current PyMC model, and return the parameters to report."""

    def is_rough(self, ndim: int) -> bool:
        """Whether the likelihood has cusps: one wherever an estimated offset meets a lag between sites."""
        return any(name.endswith(("_delay", "_shift")) for name in self.estimated(ndim))

    def unfold(self, draws: Sequence[Mapping[str, np.ndarray]]) -> Sequence[Mapping[str, np.ndarray]]:
        """Undo a choice of `identify` that matters to the components, though not to the variables."""
        return draws

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a parameter."""
        for structure in self.covariance.structures:
            if name in [name_of(structure, vector) for vector in VECTORS]:
                return ("variate", "axis") if name == name_of(structure, "delay") else ("axis",)
        return ("variate", "variate2") if name.endswith(("_sill", "_correlation", SLOPE)) else ()

    def estimated(self, ndim: int) -> list[str]:
        """The names of the parameters that are not fixed."""
        names = [SLOPE] if any(is_estimated(slope.setting) for slope in self.covariance.rules.slopes) else []
        for structure in self.covariance.structures:
            settings: dict[str, object] = {"sill": "free"} | (
                {"range": "free"} if structure in self.covariance.ranged else {}
            )
            settings |= given_fields(structure) | anisotropy.settings(structure, ndim)
            del settings["name"]
            names += [name_of(structure, key) for key, value in settings.items() if is_estimated(value)]
        return names

    def identify(self, draws: dict[str, np.ndarray], ndim: int) -> dict[str, np.ndarray]:
        """Choose one of each set of equivalent parameter values, so that draws can be compared."""
        draws = dict(draws)
        for structure in self.covariance.structures:
            anisotropy.unwrap(structure, ndim, draws)
        return draws

    def short_lags(self, scales: Scales) -> Lags:
        """Lags as long as the sites' spacing, in the first spatial structure's metric and in all directions."""
        if self.covariance.is_isotropic:
            vectors = scales.short_lag * np.eye(scales.ndim)[:1]
        else:
            lengths = scales.lengths(self.covariance.spatial[0])
            vectors = lengths.unstretched(lengths.short_lag * directions(scales.ndim))
        return Lags(*map(pt.constant, Lags.of(vectors)))

    def declare_anisotropy(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare an anisotropy for each structure that has one."""
        declared: dict[str, TensorVariable] = {}
        for structure in self.covariance.spatial:
            declared |= anisotropy_priors.declare(structure, scales.lengths(structure))
        return declared

    def declare_geometry(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare what the correlation functions need: ranges, anisotropies, shapes and delays."""
        for structure in self.covariance.structures:
            sill_priors.check(structure, scales.size, self.covariance.rules)
        declared = self.declare_anisotropy(scales)
        for structure in self.covariance.spatial:
            for name, prior in kernel_of(structure).shape_priors.items():
                key = name_of(structure, name)
                declared[key] = declare_setting(key, getattr(structure, name), prior)
        declared |= {name_of(s, "delay"): offsets.declare_delay(s, scales) for s in self.covariance.delayed}
        return (
            ranges.declare(self.covariance.ranged, declared, scales)
            | declared
            | sill_priors.declare_slopes(self.covariance.rules, scales)
        )

    def declare_factors(
        self,
        correlations: Mapping[Structure, TensorVariable],
        declared: Parameters,
        scales: Scales,
        couplings: Couplings | None = None,
    ) -> Factored:
        """Declare a factor of the sill of each structure, given its correlations at the short lags."""
        units = {s: sill_unit(s, declared, scales) for s in correlations}
        # The floor is for a smooth structure of very long range, where the difference rounds to zero.
        variograms = {
            s: (int(kernel_of(s).is_bounded) - x.mean()) * units[s] + np.float64(1e-12) for s, x in correlations.items()
        }
        factors = sill_priors.declare_factors(variograms, scales, couplings or {}, self.covariance.rules)
        factors |= {
            s: x * pt.sqrt(units[s])
            for s, x in factors.items()
            if not kernel_of(s).is_bounded and sill_priors.is_scaled(s)
        }
        return (
            {s: factor + declared[SLOPE] @ factor for s, factor in factors.items()}
            if self.covariance.rules.slopes
            else factors
        )
