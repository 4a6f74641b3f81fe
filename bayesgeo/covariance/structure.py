"""What every structure has: a name, a sill, a range and an anisotropy.

A `Structure` is the public class that holds a user's settings. Its `Kernel` is the mathematics of its kind, which
other modules reach through `kernel_of`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.numbers import as_numbers, frozen
from bayesgeo.covariance.patterns import Pattern
from bayesgeo.covariance.priors import LKJ, Prior, check_support
from bayesgeo.covariance.sills import as_matrix, labels_of
from bayesgeo.errors import InputError, check_choice, finite_number, whole_number
from bayesgeo.records import as_call

type Setting = float | str | Prior | None
"""A number fixes a parameter, "free" estimates it, and a prior replaces its default one."""

type Parameters = Mapping[str, TensorVariable]
"""A model's parameters, under their names in the posterior."""

ANISOTROPY = ("azimuth", "ratio", "dip", "rake", "vertical_ratio")
VECTORS = ("delay", "shift", "frequency", "component_delay")
IN_TIME = ("duration", "velocity", "in_time")

EACH = "each"
"""The setting that estimates a parameter for each variable."""

_SHAPES_IN_TIME = ("exponential", "spherical", "gaussian", "cubic")

LIMITS: dict[str, tuple[float, float]] = {
    "range": (0, np.inf),
    "duration": (0, np.inf),
    "azimuth": (-np.inf, np.inf),
    "ratio": (0, 1),
    "dip": (-np.inf, np.inf),
    "rake": (-np.inf, np.inf),
    "vertical_ratio": (0, np.inf),
}
"""Each number must lie above the first of its limits, and at most at the second."""


def is_estimated(setting: object) -> bool:
    """Whether a setting asks for its parameter to be estimated."""
    return isinstance(setting, str | Prior | LKJ | Pattern)


@dataclass(frozen=True)
class Kernel(ABC):
    """A correlation function of distance. Two kernels are equal if their curves are.

    Attributes
    ----------
    is_bounded
        Whether the variogram has a sill.
    has_range
        Whether it reaches that sill over some distance, and not at once.
    is_periodic, is_separable
        Whether the structure goes round a cycle in time, and whether it is a product of space and time.
    shape_priors
        The parameters of the function itself, such as a Matern's order, with their default priors.
    """

    is_bounded: ClassVar[bool] = True
    has_range: ClassVar[bool] = True
    is_periodic: ClassVar[bool] = False
    is_separable: ClassVar[bool] = True
    shape_priors: ClassVar[dict[str, Prior]] = {}

    @property
    def is_smooth(self) -> bool:
        """Whether the field has a derivative."""
        return False

    @abstractmethod
    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        """The correlation at a distance that is measured in ranges. `shape` has a value for each of `shape_priors`."""

    def in_space_and_time(
        self, distance: TensorVariable, elapsed: TensorVariable, shape: Parameters, ndim: int
    ) -> TensorVariable:
        """The correlation at a distance in ranges and a time in durations, for a kernel that is not separable."""
        raise NotImplementedError

    def cycle(self, time_lag: TensorVariable, shape: Parameters) -> TensorVariable:
        """A periodic kernel's factor at a lag in time."""
        raise NotImplementedError

    def spectrum(self, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
        """The variance for each unit of log angular frequency, at unit range. Only the LCCM needs it."""
        kind = type(self).__name__.removesuffix("Kernel")
        raise InputError(f"{kind} has no spectrum, so it cannot correlate with another structure.")


@dataclass(frozen=True, kw_only=True, repr=False)
class Structure(ABC):
    """One scale of variation: a sill matrix times a correlation function of the lag.

    Each parameter takes a number to fix it, ``"free"`` to estimate it under its default prior,
    or a prior from `bayesgeo.priors`.

    Parameters
    ----------
    name
        Labels the structure in results. By default, its kind in lower case.
    sill
        The coregionalization matrix, in the order of the variables and on the transformed
        scale; a number if there is one variable, and Hermitian in a `BMC`. Estimated if left out.
        A matrix of "free" and 0 is estimated with those zeros.
    rank
        The number of factors in an estimated sill. By default, the number of variables.
    range
        Where the correlation along the long axis reaches 0 (spherical, cubic) or exp(-3) (the
        others), in the units of the coordinates. Estimated if left out. ``"each"``, or a list of numbers, gives
        each variable its own: the convolution model. ``math.inf`` makes a structure in time the same everywhere.
    azimuth, ratio
        The long axis in degrees clockwise from +y, and the short range over the long one. With
        both left out the structure is isotropic. If only one is given the other is estimated,
        except that a fixed ratio alone has its long axis along +y.
    dip, rake, vertical_ratio
        In three dimensions, GSLIB's second and third angles and its second ratio. With a dip or a
        rake, a `vertical_ratio` that is left out is estimated; otherwise it is 1. With a dip or a
        `vertical_ratio`, an azimuth alone does not bring an estimated `ratio`: ask for ``ratio="free"``.
    delay
        How far each variable follows the first: Z_i(x) = Y_i(x - d_i). Give ``"free"``, a prior for
        every entry, or a row for each variable with zeros in the first (in 1-D, a number for each).
    shift, frequency
        In a `BMC`, the vector of the shifted or of the modulated form. Estimated if left out.
    component_delay
        In an `LCCM`, the vector by which this whole component follows the first.
    variables
        The variables that a fixed sill or delay is written for, in order. Samples with any others are
        refused. A sill with labels, such as a DataFrame, gives its own.
    duration
        For samples with a time: the range in time, in days or in the unit of plain numbers. The correlation is then the
        product of one in space and one in time. Left out, the structure lasts unchanged.
    velocity
        The distance along each axis by which the structure's pattern moves in a unit of time. Left out, it stays put.
    in_time
        The shape of the correlation in time, if not that in space: "exponential", "spherical", "gaussian" or "cubic".
    """

    name: str | None = None
    sill: Any = None
    rank: int | None = None
    range: Any = None
    azimuth: Setting = None
    ratio: Setting = None
    dip: Setting = None
    rake: Setting = None
    vertical_ratio: Setting = None
    delay: Any = None
    shift: Any = None
    frequency: Any = None
    component_delay: Any = None
    variables: Sequence[str] | None = None
    duration: Setting = None
    velocity: Any = None
    in_time: str | None = None

    _limits: ClassVar[dict[str, tuple[float, float]]] = LIMITS

    def __post_init__(self) -> None:
        _check_name(self.name)
        labels = labels_of(self.sill) if self.variables is None else self.variables
        if labels is not None:
            object.__setattr__(self, "variables", tuple(np.ravel(labels).astype(str).tolist()))
        for parameter, (lower, upper) in self._limits.items():
            object.__setattr__(self, parameter, self._checked_setting(parameter, lower, upper))
        for parameter in (*VECTORS, "velocity"):
            object.__setattr__(self, parameter, self._checked_vector(parameter))
        object.__setattr__(self, "sill", self._checked_sill())
        object.__setattr__(self, "rank", self._checked_rank())
        self._check_time()

    def _checked_setting(self, parameter: str, lower: float, upper: float) -> Any:
        """One number's setting or, for a range or an order, one for each variable. Those come back as a tuple."""
        setting = getattr(self, parameter)
        if isinstance(setting, float) and setting == np.inf and parameter in ("range", "duration"):
            return np.inf if parameter == "range" else None
        if parameter in ("range", "nu"):
            if isinstance(setting, str) and setting == EACH:
                return setting
            numbers = as_numbers(setting)
            if numbers is not None and numbers.ndim == 1 and len(numbers) > 1:
                return tuple(self._checked_number(parameter, number, lower, upper) for number in numbers)
        return self._checked_number(parameter, setting, lower, upper)

    def _check_time(self) -> None:
        """Refuse settings in time that have no meaning together."""
        if self.in_time is not None:
            check_choice("shape in time", self.in_time, _SHAPES_IN_TIME)
            if self.duration is None:
                raise InputError(f"{label_of(self, 'in_time')} is the shape of its fading. Give it a duration too.")
        if self.range != np.inf:
            return
        if not changes_in_time(self):
            raise InputError(
                f"{label_of(self, 'range')} is infinite, so it is the same everywhere and only the mean is left. Give "
                "it a duration, or a finite range."
            )
        for name in (*ANISOTROPY, "velocity"):
            if getattr(self, name) is not None:
                raise InputError(f"{label_of(self, name)} has no meaning where the range is infinite. Leave it out.")

    def _checked_number(self, parameter: str, setting: Any, lower: float, upper: float) -> Setting:
        """The setting of a parameter that must lie above `lower`, and at most at `upper`."""
        label = label_of(self, parameter)
        if setting is None or (isinstance(setting, str) and setting == "free"):
            return setting
        if isinstance(setting, Prior):
            check_support(label, setting, lower, upper)
            return setting

        array = as_numbers(setting)
        try:
            number = finite_number(parameter, setting if array is None else array[()])
        except InputError:
            raise InputError(
                f'{label} cannot be {setting!r}. Give a number, "free" or a prior from bayesgeo.priors.'
            ) from None
        if not lower < number <= upper:
            at_most = f" and at most {upper:g}" if upper < np.inf else ""
            raise InputError(f"{label} is {number:g}. Give a value above {lower:g}{at_most}.")
        return number

    def _checked_vector(self, parameter: str) -> Any:
        """The setting of a vector. Fixed numbers come back as tuples."""
        setting = getattr(self, parameter)
        if isinstance(setting, Prior | str | None):
            return self._checked_number(parameter, setting, -np.inf, np.inf)
        array = as_numbers(setting)
        most_dimensions = 2 if parameter == "delay" else 1
        if array is None or np.iscomplexobj(array) or array.ndim > most_dimensions:
            raise InputError(
                f'{label_of(self, parameter)} cannot be {setting!r}. Give finite numbers, "free" or a prior.'
            )
        return frozen(np.atleast_1d(array))

    def _checked_sill(self) -> Any:
        """The setting of the sill. A matrix comes back as a `Pattern`, or as tuples of numbers."""
        if isinstance(self.sill, LKJ | Pattern | None):
            return self.sill
        if isinstance(self.sill, Prior | str):
            return self._checked_number("sill", self.sill, 0, np.inf)
        label = label_of(self, "sill")
        pattern = Pattern.read(self.sill, label)
        return as_matrix(self.sill, label) if pattern is None else pattern

    def _checked_rank(self) -> int | None:
        if self.rank is None:
            return None
        rank = whole_number("rank", self.rank)
        if self.sill not in (None, "free"):
            raise InputError(
                f"{label_of(self, 'rank')} applies to a sill under the default prior only. "
                "Leave out either rank or sill."
            )
        return rank

    @property
    @abstractmethod
    def _kernel(self) -> Kernel:
        """The correlation function. Other modules ask `kernel_of`."""

    def __repr__(self) -> str:
        return as_call(self)


def _check_name(name: object) -> None:
    """Refuse a name that could not label results, or be saved."""
    if name is None:
        return
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"name={name!r} cannot name a structure. Give some text.")
    if name == "mean" or "/" in name or not name.isprintable():
        raise InputError(
            f"name={name!r} cannot name a structure. Choose one that is not 'mean' and has no '/' or control character."
        )


def has_fixed_sill(structure: Structure) -> bool:
    """Whether the user gave the sill in numbers."""
    return isinstance(structure.sill, tuple)


def has_complex_sill(structure: Structure) -> bool:
    """Whether the user gave the sill in numbers, and they have an imaginary part."""
    return has_fixed_sill(structure) and np.iscomplexobj(structure.sill)


def changes_in_time(structure: Structure) -> bool:
    """Whether a structure fades, moves or goes round a cycle. Any other lasts unchanged."""
    return structure.duration is not None or structure.velocity is not None or kernel_of(structure).is_periodic


def is_shared(structure: Structure) -> bool:
    """Whether a structure is the same everywhere at any one time."""
    return structure.range == np.inf


def has_range(structure: Structure) -> bool:
    """Whether a structure's correlation falls off over some distance."""
    return kernel_of(structure).has_range and not is_shared(structure)


def is_by_variable(setting: object) -> bool:
    """Whether the setting of a range or an order gives each variable its own."""
    return setting == EACH or isinstance(setting, tuple)


def is_convolved(structure: Structure) -> bool:
    """Whether each variable sees the structure through a filter of its own."""
    return is_by_variable(structure.range) or is_by_variable(getattr(structure, "nu", None))


def kernel_of(structure: Structure) -> Kernel:
    """A structure's correlation function."""
    return structure._kernel  # noqa: SLF001  The one way from the public class to its kernel.


def name_of(structure: Structure, parameter: str) -> str:
    """The name in the posterior of one of a structure's parameters, such as "long_range"."""
    return f"{structure.name}_{parameter}"


def label_of(structure: Structure, parameter: str) -> str:
    """The words with which a message begins to speak of a parameter, such as "The range of 'long'"."""
    owner = repr(structure.name) if structure.name else type(structure).__name__
    return f"The {parameter} of {owner}"


def shape_of(structure: Structure, parameters: Parameters) -> Parameters:
    """The parameters of the structure's kernel, under the kernel's own names for them."""
    return {name: parameters[name_of(structure, name)] for name in kernel_of(structure).shape_priors}
