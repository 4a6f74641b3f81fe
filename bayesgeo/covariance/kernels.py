"""The kinds of structure. Each is one correlation function of the distance r, in ranges.

The formulas are those of Chilès and Delfiner, Geostatistics: Modeling Spatial Uncertainty, and
hold in up to three dimensions. Each kind has a kernel, and the public class that names it.
`Structure` describes the arguments that all of them take, and each class's docstring is completed from it.
"""

from dataclasses import dataclass
from math import lgamma
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import matern, spectra
from bayesgeo.covariance.priors import Prior, Uniform, support_of
from bayesgeo.covariance.structure import IN_TIME, LIMITS, Kernel, Parameters, Structure
from bayesgeo.docstrings import with_parameters_of
from bayesgeo.errors import InputError
from bayesgeo.records import given_fields


class NuggetKernel(Kernel):
    has_range = False

    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        return pt.eq(distance, 0).astype("float64")


@with_parameters_of(Structure)
class Nugget(Structure):
    """Variation that belongs to a single sample: correlation 1 within it, and 0 with all others.

    It takes `name`, `sill` and `rank`. Replicates at one place each have their own nugget.

    Parameters
    ----------
    sill
        The nugget's matrix, in the order of the variables and on the transformed scale; a number if there is one
        variable. It is estimated if left out, and may be "free" or a prior. A matrix of "free" and 0 is estimated with
        those zeros.
    range, azimuth, ratio, dip, rake, vertical_ratio, delay, shift, frequency, component_delay
        These are refused, because a nugget has no extent.
    duration, velocity, in_time
        These are refused, because a nugget belongs to one sample. What stays at a site is a `SiteEffect`.

    Examples
    --------
    Give each variable a nugget of its own, uncorrelated with the other's, as for independent laboratory errors.

    >>> nugget = Nugget(sill=[["free", 0], [0, "free"]])
    """

    _kernel = NuggetKernel()

    def __post_init__(self) -> None:
        spatial = [name for name in given_fields(self) if name not in ("name", "sill", "rank", "variables")]
        if spatial and spatial[0] in IN_TIME:
            raise InputError(f"A nugget belongs to one sample, so it takes no {spatial[0]}. Use SiteEffect for that.")
        if spatial:
            raise InputError(f"A nugget has no extent, so it takes no {spatial[0]}. Put that on another structure.")
        super().__post_init__()


class SphericalKernel(Kernel):
    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        remaining = pt.maximum(1 - distance, 0)
        return pt.square(remaining) * (1.5 - 0.5 * remaining)

    def spectrum(self, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
        return spectra.compact(self, 1, log_frequency, ndim)


@with_parameters_of(Structure)
class Spherical(Structure):
    """The spherical model: 1 - 3r/2 + r^3/2 up to the range, and 0 beyond. It is linear at the origin.

    That is the correlation at r, the distance over the range. Each parameter takes a number to fix it, ``"free"`` to
    estimate it under its default prior, or a prior from `bayesgeo.priors`.

    Examples
    --------
    Estimate the sill and the range, with the long axis to the north-east and a short range that is half the long one.

    >>> Spherical(azimuth=45, ratio=0.5)
    Spherical(azimuth=45.0, ratio=0.5)

    For samples with a time, a `duration` makes the structure fade. After 30 days, nothing is left of this one.

    >>> import bayesgeo as bg
    >>> model = bg.LMC([bg.Spherical(sill=1.0, range=100, duration=30)]).coregionalization("moisture")
    >>> model.covariance([[0, 0, 0], [0, 0, 15], [0, 0, 30]]).squeeze().round(2).values
    array([1.  , 0.31, 0.  ])
    """

    _kernel = SphericalKernel()


class ExponentialKernel(Kernel):
    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        return pt.exp(-3 * distance)

    def spectrum(self, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
        return spectra.matern(0.5, log_frequency - np.log(3), ndim)


@with_parameters_of(Structure)
class Exponential(Structure):
    """The exponential model: exp(-3r). It is linear at the origin.

    That is the correlation at r, the distance over the range. So the range is the practical one, three times the
    distance parameter that gstat takes. Each parameter takes a number to fix it, ``"free"`` to estimate it under its
    default prior, or a prior from `bayesgeo.priors`.
    """

    _kernel = ExponentialKernel()


class GaussianKernel(Kernel):
    @property
    def is_smooth(self) -> bool:
        return True

    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        return pt.exp(-3 * pt.square(distance))

    def spectrum(self, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
        return spectra.gaussian(log_frequency - np.log(12) / 2, ndim)


@with_parameters_of(Structure)
class Gaussian(Structure):
    """The Gaussian model: exp(-3r^2). It is infinitely smooth, so it needs a nugget beside it where sites are close.

    That is the correlation at r, the distance over the practical range. Each parameter takes a number to fix it,
    ``"free"`` to estimate it under its default prior, or a prior from `bayesgeo.priors`.
    """

    _kernel = GaussianKernel()


class CubicKernel(Kernel):
    @property
    def is_smooth(self) -> bool:
        return True

    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        remaining = pt.maximum(1 - distance, 0)
        polynomial = 1 + distance * (4 + distance * (3 + 0.75 * distance))
        return pt.square(pt.square(remaining)) * polynomial

    def spectrum(self, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
        return spectra.compact(self, 3, log_frequency, ndim)


@with_parameters_of(Structure)
class Cubic(Structure):
    """The cubic model: 1 - 7r^2 + 35r^3/4 - 7r^5/2 + 3r^7/4 up to the range, and 0 beyond. It is once differentiable.

    That is the correlation at r, the distance over the range. Each parameter takes a number to fix it, ``"free"`` to
    estimate it under its default prior, or a prior from `bayesgeo.priors`.
    """

    _kernel = CubicKernel()


@dataclass(frozen=True)
class MaternKernel(Kernel):
    """`nu` is the user's setting. Three orders have closed forms, and the rest are tabulated."""

    nu: Any
    shape_priors: ClassVar[dict[str, Prior]] = {"nu": Uniform(0.25, 3.5)}

    @property
    def is_smooth(self) -> bool:
        if isinstance(self.nu, Prior):
            lowest, _ = support_of(self.nu)
            return lowest >= 1
        return not isinstance(self.nu, str) and min(np.ravel(self.nu)) > 1

    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        if self.nu not in (0.5, 1.5, 2.5):
            return matern.tabulated(distance, shape["nu"])
        scaled = np.float64(matern.scale(self.nu)) * distance
        polynomials = {0.5: 1, 1.5: 1 + scaled, 2.5: 1 + scaled + scaled * scaled / 3}
        return polynomials[self.nu] * pt.exp(-scaled)

    def spectrum(self, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
        assert isinstance(self.nu, float)
        return spectra.matern(self.nu, log_frequency - np.log(matern.scale(self.nu)), ndim)


@with_parameters_of(Structure)
@dataclass(frozen=True, kw_only=True, repr=False)
class Matern(Structure):
    """The Matern model: 2^(1 - nu) (ar)^nu K_nu(ar) / Gamma(nu), where a makes it exp(-3) at the range.

    That is the correlation at r, the distance over the range. Each parameter takes a number to fix it, ``"free"`` to
    estimate it under its default prior, or a prior from `bayesgeo.priors`.

    Parameters
    ----------
    nu
        The smoothness, above 0.1 and up to 20: 0.5 is the exponential, and large values approach
        the Gaussian. ``"free"`` is uniform between 0.25 and 3.5. ``"each"``, or a list of numbers, gives each
        variable its own.
    """

    nu: Any = 1.5

    _limits: ClassVar[dict[str, tuple[float, float]]] = {**LIMITS, "nu": (0.1, 20)}

    def __post_init__(self) -> None:
        if self.nu is None:
            object.__setattr__(self, "nu", 1.5)
        super().__post_init__()

    @property
    def _kernel(self) -> Kernel:
        return MaternKernel(self.nu)


class PowerKernel(Kernel):
    """An unbounded variogram has no correlation. A constant `level` less the variogram stands for one."""

    is_bounded = False
    has_range = False
    shape_priors: ClassVar[dict[str, Prior]] = {"exponent": Uniform(0.1, 1.9)}

    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        """Minus the variogram, at a distance in the units of the coordinates."""
        # At zero itself, the power has no derivative.
        tiny = np.float64(1e-90)
        return -pt.power(pt.maximum(distance, tiny), shape["exponent"]) * (distance > tiny)

    def level(self, radius: TensorVariable, shape: Parameters, ndim: int) -> TensorVariable:
        """A constant c that makes c - h^exponent a covariance within a ball of this radius.

        The least one is Matheron's, as given by Gneiting, Sasvari and Schlather (2001). Unknown means
        absorb any such constant, so it changes no exact result.
        """
        hurst = shape["exponent"] / 2
        log_factor = pt.gammaln(hurst + ndim / 2) + pt.gammaln(1 - hurst) - np.float64(lgamma(ndim / 2))
        return -self.correlation(radius, shape) * pt.exp(log_factor)


@with_parameters_of(Structure)
@dataclass(frozen=True, kw_only=True, repr=False)
class Power(Structure):
    """The variogram sill * h^exponent, which has no upper bound and no range.

    Only differences of such a field have a variance, so every variable in it needs an unknown mean.

    Parameters
    ----------
    exponent
        Between 0 and 2, where 1 is the linear variogram. Left out, it is uniform between 0.1 and 1.9.
    sill
        The matrix that multiplies h^exponent, in the order of the variables and on the transformed scale; a number if
        there is one variable. It is the variogram at one unit of the coordinates, and is estimated if left out.
    range
        This is refused, because the variogram rises for ever.
    duration, velocity, in_time
        These are refused, because there is no correlation to fade or to move.
    """

    exponent: Any = "free"

    _limits: ClassVar[dict[str, tuple[float, float]]] = {**LIMITS, "exponent": (0, 2)}

    _kernel = PowerKernel()

    def __post_init__(self) -> None:
        if self.range is not None:
            raise InputError("A power variogram rises for ever, so it takes no range. Leave that out.")
        if any(getattr(self, name) is not None for name in IN_TIME):
            raise InputError("A power variogram has no correlation to fade or to move. Use a structure with a range.")
        if self.exponent is None:
            object.__setattr__(self, "exponent", "free")
        super().__post_init__()
        if self.exponent == 2:
            raise InputError("An exponent of 2 is a plane, not a variogram. Put the coordinates in Mean(drift=...).")
