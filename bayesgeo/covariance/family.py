"""What a model family provides: C_ij(h) = sum_t M_t[i, j] k_t(h), and priors for its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, ranges
from bayesgeo.covariance.kernels import Nugget
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.settings import declare_setting
from bayesgeo.covariance.sill_priors import check_size
from bayesgeo.covariance.structure import ANISOTROPY, Parameters, Structure, is_estimated


def correlation(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """One structure's correlation at the lags."""
    if isinstance(structure, Nugget):
        return structure._correlation(lags.apart, parameters)
    distance = anisotropy.length(structure, parameters, lags) / parameters[structure._key("range")]
    return structure._correlation(distance, parameters)


def _directions(ndim: int) -> np.ndarray:
    """Unit vectors spread evenly over a half circle, or on a spiral over a half sphere."""
    if ndim == 2:
        angle = np.arange(8) * np.pi / 8
        return np.column_stack([np.sin(angle), np.cos(angle)])
    height, angle = (np.arange(16) + 0.5) / 16, np.arange(16) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.sin(angle), radius * np.cos(angle), height])


def short_lag_variogram(structure: Structure, parameters: Parameters, scales: Scales) -> TensorVariable:
    """A structure's variogram for a unit sill at the short lag, averaged over directions."""
    isotropic = structure._key("ratio") not in parameters
    directions = np.eye(scales.ndim)[:1] if isotropic else _directions(scales.ndim)
    lags = Lags(*map(pt.constant, Lags.of(scales.short_lag * directions)))
    # The floor is for a smooth structure of very long range, where the difference rounds to zero.
    return 1 - correlation(structure, parameters, lags).mean() + np.float64(1e-12)


@dataclass(frozen=True)
class Family(ABC):
    """A covariance model for named structures, as PyTensor graphs.

    The likelihood differentiates these graphs, and kriging evaluates them at posterior draws. They
    may depend only on the parameters that `declare` returns, since those are what a fit keeps.
    """

    structures: Sequence[Structure]

    @abstractmethod
    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare priors in the current PyMC model, and return the parameters to report."""

    @abstractmethod
    def parts(self, parameters: Parameters) -> TensorVariable:
        """M by structure, as (structures, terms, variables, variables).

        Entry u gives the covariance between the component of structure u and the variables.
        """

    @abstractmethod
    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        """k_t at the lags, for each term."""

    @property
    def parity(self) -> np.ndarray:
        """1 for each even term, and -1 for each odd one."""
        return np.ones(len(self.structures))

    @property
    def names(self) -> list[str]:
        return [str(structure.name) for structure in self.structures]

    @property
    def spatial(self) -> list[Structure]:
        """The structures other than the nugget."""
        return [s for s in self.structures if not isinstance(s, Nugget)]

    @property
    def is_isotropic(self) -> bool:
        """Whether the covariance depends on a lag's length alone."""
        return not any(structure._given().keys() & set(ANISOTROPY) for structure in self.structures)

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a parameter."""
        return ("variate", "variate2") if name.endswith(("_sill", "_correlation")) else ()

    def estimated(self, ndim: int) -> list[str]:
        """The names of the parameters that are not fixed."""
        names = []
        for structure in self.structures:
            settings: dict[str, object] = {"sill": "free"} | ({"range": "free"} if structure in self.spatial else {})
            settings |= structure._given() | anisotropy.settings(structure, ndim)
            del settings["name"]
            names += [structure._key(key) for key, value in settings.items() if is_estimated(value)]
        return names

    def identify(self, draws: dict[str, np.ndarray], ndim: int) -> dict[str, np.ndarray]:
        """Choose one of each set of equivalent parameter values, so that draws can be compared."""
        draws = dict(draws)
        for structure in self.structures:
            anisotropy.unwrap(structure, ndim, draws)
        return draws

    def declare_geometry(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare what the correlation functions need: ranges, anisotropies and shapes."""
        for structure in self.structures:
            check_size(structure, scales.size)
        declared: dict[str, TensorVariable] = {}
        for structure in self.spatial:
            declared |= anisotropy.declare(structure, scales.ndim)
            for name, prior in structure._shape_priors.items():
                key = structure._key(name)
                declared[key] = declare_setting(key, getattr(structure, name), prior)
        return ranges.declare(self.spatial, declared, scales) | declared
