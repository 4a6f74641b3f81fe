"""What a model family provides: C_ij(h) = sum_t M_t[i, j] k_t(h), and priors for its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, offsets, ranges, sill_priors
from bayesgeo.covariance.kernels import Nugget, Power
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.patterns import Rules
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.settings import declare_setting
from bayesgeo.covariance.sill_priors import SLOPE, Couplings, Factored
from bayesgeo.covariance.structure import ANISOTROPY, VECTORS, Parameters, Structure, is_estimated
from bayesgeo.errors import InputError

_HOMES = {"shift": 'BMC(form="shifted")', "frequency": 'BMC(form="modulated")', "component_delay": "an LCCM"}


class Factors(NamedTuple):
    """Factors of unit variance, for each structure. Complex numbers stand for pairs of factors.

    Attributes
    ----------
    loadings
        (..., structures, variables, factors): components = loadings @ factors.
    scores
        (..., structures, factors, variables): factors = scores @ components.
    explained
        (..., structures, factors): the fraction of the structure's variance.
    """

    loadings: np.ndarray
    scores: np.ndarray
    explained: np.ndarray


def distance(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The lengths of the lags, in ranges of the structure."""
    return anisotropy.length(structure, parameters, lags) / parameters[structure._key("range")]


def correlation(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """One structure's correlation at the lags, or what stands for it if the structure is unbounded."""
    if isinstance(structure, Power):
        key = structure._key
        ratios = [parameters[key(name)] for name in ("ratio", "vertical_ratio") if key(name) in parameters]
        radius = lags.radius / reduce(pt.minimum, ratios, np.float64(1))
        level = structure._level(radius, parameters, lags.vector.type.shape[0])
        return level + structure._correlation(anisotropy.length(structure, parameters, lags), parameters)
    apart = lags.apart if isinstance(structure, Nugget) else distance(structure, parameters, lags)
    return structure._correlation(apart, parameters)


def directions(ndim: int) -> np.ndarray:
    """Unit vectors spread evenly over a half circle, or on a spiral over a half sphere."""
    if ndim == 1:
        return np.ones((1, 1))
    if ndim == 2:
        angle = np.arange(8) * np.pi / 8
        return np.column_stack([np.sin(angle), np.cos(angle)])
    height, angle = (np.arange(16) + 0.5) / 16, np.arange(16) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.sin(angle), radius * np.cos(angle), height])


def short_lags(scales: Scales, *, isotropic: bool) -> Lags:
    """Lags of the short length, in all directions that matter."""
    units = np.eye(scales.ndim)[:1] if isotropic else directions(scales.ndim)
    return Lags(*map(pt.constant, Lags.of(scales.short_lag * units)))


def sill_unit(structure: Structure, parameters: Parameters, scales: Scales) -> TensorVariable | int:
    """The sill at which a variogram rises to one. An unbounded one does so half-way across the survey."""
    return 1 if structure._bounded else np.float64(scales.extent / 2) ** -parameters[structure._key("exponent")]


@dataclass(frozen=True)
class Family(ABC):
    """A covariance model for named structures, as PyTensor graphs.

    The likelihood differentiates these graphs, and kriging evaluates them at posterior draws. They
    may depend only on the parameters that `declare` returns, since those are what a fit keeps.
    """

    structures: Sequence[Structure]
    rules: Rules = field(default=Rules(), kw_only=True)

    def __post_init__(self) -> None:
        for structure in self.structures:
            for keyword, home in _HOMES.items():
                if getattr(structure, keyword) is not None and keyword not in self.keywords:
                    raise InputError(
                        f"{structure._label(keyword)} has a meaning only in {home}. Use that, or leave it out."
                    )
            hermitian = structure in self.spatial and self.keywords & {"shift", "frequency"}
            if isinstance(structure.sill, tuple) and np.iscomplexobj(structure.sill) and not hermitian:
                raise InputError(
                    f"{structure._label('sill')} is complex, which only a spatial structure of a BMC allows. "
                    "Give a real matrix."
                )

    @property
    def keywords(self) -> set[str]:
        """The keywords of a structure that this family alone takes."""
        return set()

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
    def ranged(self) -> list[Structure]:
        return [structure for structure in self.spatial if structure._bounded]

    @property
    def unbounded(self) -> list[Structure]:
        return [structure for structure in self.structures if not structure._bounded]

    def check_bounded(self, wanted: str) -> None:
        """Refuse something that a model with an unbounded structure does not have."""
        for structure in self.unbounded:
            raise InputError(f"The variogram {structure.name!r} is unbounded, so this model does not have {wanted}.")

    @property
    def partners(self) -> np.ndarray:
        """(structures, terms): the structure whose component each entry of `parts` is a covariance with."""
        return np.repeat(np.arange(len(self.structures))[:, None], len(self.parity), axis=1)

    @property
    def difference_step(self) -> float:
        """The step that stands for a derivative, as a fraction of the shortest range."""
        return 1e-4

    @property
    def delayed(self) -> list[Structure]:
        return [structure for structure in self.structures if structure.delay is not None]

    def is_rough(self, ndim: int) -> bool:
        """Whether the likelihood has cusps: one wherever an estimated offset meets a lag between sites."""
        return any(name.endswith(("_delay", "_shift")) for name in self.estimated(ndim))

    @property
    def separates_variables(self) -> bool:
        """Whether `k` depends on the variables, so that each needs sites of its own."""
        return bool(self.delayed)

    def echoes(self, draw: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Lags away from zero at which the covariance peaks, other than by a variable's delay."""
        return []

    def unfold(self, draws: Sequence[Mapping[str, np.ndarray]]) -> Sequence[Mapping[str, np.ndarray]]:
        """Undo a choice of `identify` that matters to the components, though not to the variables."""
        return draws

    def sills(self, draw: Mapping[str, np.ndarray]) -> np.ndarray:
        """The matrices whose principal components are the factors, by structure."""
        return np.array([draw[structure._key("sill")] for structure in self.structures])

    def factor_weights(self, parts: np.ndarray, factors: Factors) -> np.ndarray:
        """What takes the place of M between factors and variables: (structures, factors, terms, variables)."""
        return np.einsum("ufi,utij->uftj", factors.scores, parts)

    @property
    def is_isotropic(self) -> bool:
        """Whether the covariance depends on a lag's length alone."""
        return not any(structure._given().keys() & {*ANISOTROPY, *VECTORS} for structure in self.structures)

    def dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a parameter."""
        for structure in self.structures:
            if name in map(structure._key, VECTORS):
                return ("variate", "axis") if name == structure._key("delay") else ("axis",)
        return ("variate", "variate2") if name.endswith(("_sill", "_correlation", SLOPE)) else ()

    def estimated(self, ndim: int) -> list[str]:
        """The names of the parameters that are not fixed."""
        names = [SLOPE] if any(is_estimated(slope.setting) for slope in self.rules.slopes) else []
        for structure in self.structures:
            settings: dict[str, object] = {"sill": "free"} | ({"range": "free"} if structure in self.ranged else {})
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

    def declare_anisotropy(self, ndim: int) -> dict[str, TensorVariable]:
        """Declare an anisotropy for each structure that has one."""
        return {key: x for structure in self.spatial for key, x in anisotropy.declare(structure, ndim).items()}

    def declare_geometry(self, scales: Scales) -> dict[str, TensorVariable]:
        """Declare what the correlation functions need: ranges, anisotropies, shapes and delays."""
        for structure in self.structures:
            sill_priors.check(structure, scales.size, self.rules)
        declared = self.declare_anisotropy(scales.ndim)
        for structure in self.spatial:
            for name, prior in structure._shape_priors.items():
                key = structure._key(name)
                declared[key] = declare_setting(key, getattr(structure, name), prior)
        declared |= {s._key("delay"): offsets.declare_delay(s, scales) for s in self.delayed}
        return ranges.declare(self.ranged, declared, scales) | declared | sill_priors.declare_slopes(self.rules, scales)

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
        variograms = {s: (int(s._bounded) - x.mean()) * units[s] + np.float64(1e-12) for s, x in correlations.items()}
        factors = sill_priors.declare_factors(variograms, scales, couplings or {}, self.rules)
        factors |= {s: x * pt.sqrt(units[s]) for s, x in factors.items() if not s._bounded and sill_priors.is_scaled(s)}
        return {s: factor + declared[SLOPE] @ factor for s, factor in factors.items()} if self.rules.slopes else factors
