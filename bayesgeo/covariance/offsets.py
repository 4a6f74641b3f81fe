"""Parameters that are vectors: delays, shifts, frequencies and velocities.

In a model with time, the first three lie along time in a structure that changes, and in space in one that lasts. Only a
fixed one can have parts in both.

Each prior here can `declare` a vector in the current PyMC model, and give the sampler's `latent` coordinates for a
vector, so that a search can start from it.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.priors import Normal, Prior, declare_prior, latent_of, support_of
from bayesgeo.covariance.scales import Lengths, Scales
from bayesgeo.covariance.structure import Parameters, Structure, changes_in_time, label_of, name_of
from bayesgeo.errors import InputError, count


@dataclass(frozen=True)
class Stretched:
    """unit * sinh(rate * z) for standard normal z, which covers several orders of magnitude."""

    unit: float
    rate: float

    @classmethod
    def between(cls, unit: float, reach: float) -> "Stretched":
        """Flat within about `unit` of zero, with 95% within `reach`."""
        return cls(unit, np.arcsinh(max(reach / unit, 2.0)) / 2)

    def declare(self, name: str, shape: tuple[int, ...] = ()) -> TensorVariable:
        return np.float64(self.unit) * pt.sinh(np.float64(self.rate) * pm.Normal(f"{name}_latent", shape=shape))

    def latent(self, value: np.ndarray) -> np.ndarray:
        return np.arcsinh(value / self.unit) / self.rate


@dataclass(frozen=True)
class _Nearby:
    """A Student t in units of `unit`, with a scale of a third of `reach`, the structure's range.

    Where an odd or cross sill is near zero, every chance ripple in the data is a mode for its offset,
    and a wider prior leaves NUTS to wander among them. The tails still admit a clear, distant peak.
    The range counts only up to `limit`: a survey cannot measure an offset near its own size, nor a
    range beyond it, and the two would drift off together.
    """

    unit: float
    limit: float
    reach: TensorVariable | float = 0.0

    def declare(self, name: str, shape: tuple[int, ...] = ()) -> TensorVariable:
        squared_range = pt.square(self.reach / np.float64(self.unit))
        capped = squared_range / (1 + squared_range * np.float64(self.unit / self.limit) ** 2)
        scale = pt.sqrt(1 + capped) / 3
        return np.float64(self.unit) * pm.StudentT(f"{name}_latent", np.float64(12), sigma=scale, shape=shape)

    def latent(self, value: np.ndarray) -> np.ndarray:
        return value / self.unit


@dataclass(frozen=True)
class _Given:
    """The user's own prior, for each entry."""

    prior: Prior

    def declare(self, name: str, shape: tuple[int, ...] = ()) -> TensorVariable:
        return declare_prior(self.prior, name, shape)

    def latent(self, value: np.ndarray) -> np.ndarray:
        return latent_of(self.prior, value)


@dataclass(frozen=True, eq=False)
class _Mapped:
    """A prior for each entry of a vector in a structure's stretched coordinates, which `matrix` leads back from."""

    prior: Stretched | _Nearby
    matrix: np.ndarray

    def declare(self, name: str, shape: tuple[int, ...] = ()) -> TensorVariable:
        return self.prior.declare(name, shape) @ self.matrix.T

    def latent(self, value: np.ndarray) -> np.ndarray:
        return self.prior.latent(value @ np.linalg.inv(self.matrix).T)


@dataclass(frozen=True, eq=False)
class _Partial:
    """A prior for the entries of a vector along some `axes`, which are rows of the identity. The others are zero."""

    prior: "VectorPrior"
    axes: np.ndarray

    def declare(self, name: str, shape: tuple[int, ...] = ()) -> TensorVariable:
        return self.prior.declare(name, (*shape[:-1], len(self.axes))) @ self.axes

    def latent(self, value: np.ndarray) -> np.ndarray:
        return self.prior.latent(value @ self.axes.T)


type VectorPrior = _Given | Stretched | _Nearby | _Mapped | _Partial


def is_along_time(structure: Structure, parameter: str) -> bool:
    """Whether a delay, a shift or a frequency has no part in space."""
    setting = getattr(structure, parameter)
    if not isinstance(setting, tuple):
        return changes_in_time(structure)
    entries = np.array(setting).reshape(len(setting) if parameter == "delay" else 1, -1)
    return changes_in_time(structure) and not entries[:, :-1].any()


def _on_all_axes(structure: Structure, entries: np.ndarray, scales: Scales) -> np.ndarray:
    """Fixed vectors, along the last dimension, with zeros for the axes that need not be given."""
    if scales.time_step is None:
        return entries
    identity = np.eye(scales.ndim)
    axes = identity[-1:] if changes_in_time(structure) else identity[:-1]
    return entries @ axes if entries.shape[-1] == len(axes) else entries


def prior_of(structure: Structure, parameter: str, scales: Scales, reach: TensorVariable | float = 0.0) -> VectorPrior:
    """The prior of an estimated vector. `reach` is the structure's range, in its stretched coordinates."""
    setting = getattr(structure, parameter)
    if scales.time_step is None:
        return _prior_within(setting, parameter, scales.lengths(structure), reach)
    identity = np.eye(scales.ndim)
    if changes_in_time(structure):
        return _Partial(_prior_within(setting, parameter, scales.durations, reach), identity[-1:])
    return _Partial(_prior_within(setting, parameter, scales.lengths(structure), reach), identity[:-1])


def _prior_within(setting: object, parameter: str, lengths: Lengths, reach: TensorVariable | float) -> VectorPrior:
    if isinstance(setting, Prior):
        return _Given(setting)
    prior: Stretched | _Nearby
    if parameter == "frequency":
        prior = Stretched.between(2 * np.pi / lengths.extent, np.pi / lengths.short_lag)
    elif parameter == "delay":
        prior = Stretched.between(lengths.short_lag, lengths.extent / 4)
    else:
        prior = _Nearby(lengths.short_lag, lengths.extent / 4, reach)
    if lengths.is_plain:
        return prior
    if parameter == "frequency":
        # A frequency multiplies a lag, so it shrinks where a lag grows.
        return _Mapped(prior, lengths.stretch.T)
    return _Mapped(prior, np.linalg.inv(lengths.stretch))


def _stretched_range(structure: Structure, geometry: Parameters, scales: Scales) -> TensorVariable | float:
    """The geometric mean of a structure's ranges on the map. For an unbounded one, the survey's extent.

    For a structure that changes, it is the duration.
    """
    if changes_in_time(structure):
        return geometry.get(name_of(structure, "duration"), scales.time_span)
    if name_of(structure, "range") not in geometry:
        return scales.lengths(structure).extent
    reach = geometry[name_of(structure, "range")]
    if reach.ndim:
        reach = pt.exp(pt.log(reach).mean())
    ratio = geometry.get(name_of(structure, "ratio"))
    return reach if ratio is None else reach * pt.sqrt(ratio)


def declare_vector(structure: Structure, parameter: str, geometry: Parameters, scales: Scales) -> TensorVariable:
    """Declare a structure's shift, frequency or component delay, as (axes,)."""
    setting = getattr(structure, parameter)
    if not isinstance(setting, tuple):
        prior = prior_of(structure, parameter, scales, _stretched_range(structure, geometry, scales))
        return prior.declare(name_of(structure, parameter), (scales.ndim,))
    vector = _on_all_axes(structure, np.array(setting), scales)
    if len(vector) != scales.ndim:
        raise InputError(
            f"{label_of(structure, parameter)} has {count(len(setting), 'number')}, but there are "
            f"{count(scales.ndim, 'coordinate')}. Give one number for each."
        )
    return pt.constant(vector)


def velocity_prior(structure: Structure, scales: Scales) -> VectorPrior:
    """By default, from a small part of the sites' spacing up to twice the survey's extent in each step of time."""
    if isinstance(structure.velocity, Prior):
        return _Given(structure.velocity)
    lengths = scales.lengths(structure)
    step = scales.durations.short_lag
    prior = Stretched.between(lengths.short_lag / step / 3, 2 * lengths.extent / step)
    return prior if lengths.is_plain else _Mapped(prior, np.linalg.inv(lengths.stretch))


def declare_velocity(structure: Structure, scales: Scales) -> TensorVariable:
    """Declare a structure's velocity, with an entry for each axis in space."""
    if not isinstance(structure.velocity, tuple):
        return velocity_prior(structure, scales).declare(name_of(structure, "velocity"), (scales.map_axes,))
    if len(structure.velocity) != scales.map_axes:
        raise InputError(
            f"{label_of(structure, 'velocity')} has {count(len(structure.velocity), 'number')}, but there are "
            f"{count(scales.map_axes, 'coordinate')} in space. Give one number for each."
        )
    return pt.constant(np.array(structure.velocity))


def declare_delay(structure: Structure, scales: Scales) -> TensorVariable:
    """Declare a structure's delays, as (variables, axes) with zeros in the first row."""
    if scales.size == 1:
        raise InputError(
            f"{label_of(structure, 'delay')} is the delay of one variable after another, but there is only one "
            "variable. Leave it out."
        )
    if isinstance(structure.delay, tuple):
        return pt.constant(_fixed_delays(structure, scales))
    prior = prior_of(structure, "delay", scales)
    after_first = prior.declare(name_of(structure, "delay"), (scales.size - 1, scales.ndim))
    return np.eye(scales.size)[:, 1:] @ after_first


def _fixed_delays(structure: Structure, scales: Scales) -> np.ndarray:
    """The delays that the user gave, checked."""
    delays = _on_all_axes(structure, np.array(structure.delay).reshape(len(structure.delay), -1), scales)
    if delays.shape != (scales.size, scales.ndim) or delays[0].any():
        raise InputError(
            f"{label_of(structure, 'delay')} must have a row for each of the {scales.size} variables and a column "
            f"for each of {count(scales.ndim, 'coordinate')}, with zeros in the first row. "
            "Give delays after the first variable."
        )
    return delays


def of_sites(structure: Structure, parameters: Parameters, member: TensorVariable) -> TensorVariable | int:
    """The delay of the structure's component at one end of each lag, as (axes, lags)."""
    delays = parameters.get(name_of(structure, "delay"))
    component_delay = parameters.get(name_of(structure, "component_delay"))
    of_variable = 0 if delays is None else delays.T @ member
    of_component = 0 if component_delay is None else component_delay[:, None]
    return of_variable + of_component


def delayed(structure: Structure, parameters: Parameters, lags: Lags) -> Lags:
    """h - d_i + d_j, for variable i at the first site and j at the second."""
    if structure.delay is None:
        return lags
    delays = parameters[name_of(structure, "delay")]
    return lags.less(delays.T @ (lags.first - lags.second))


def has_even_prior(setting: object) -> bool:
    """Whether a vector is estimated, and as likely as its opposite beforehand."""
    if isinstance(setting, Normal):
        return setting.mu == 0
    if isinstance(setting, Prior):
        lower, upper = support_of(setting)
        return lower == -upper
    return not isinstance(setting, tuple)


def one_way(vectors: np.ndarray) -> np.ndarray:
    """The signs that turn draws of a vector toward the positive end of their main axis."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    main_axis = np.linalg.eigh(flat.T @ flat).eigenvectors[:, -1]
    largest_entry = main_axis[np.abs(main_axis).argmax()]
    positive_end = main_axis * np.sign(largest_entry)
    return np.where(vectors @ positive_end < 0, -1.0, 1.0)
