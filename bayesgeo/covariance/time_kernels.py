"""The kinds of structure that exist only for samples with a time."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.kernels import ExponentialKernel
from bayesgeo.covariance.priors import Beta, Prior, Uniform
from bayesgeo.covariance.structure import (
    ANISOTROPY,
    LIMITS,
    Kernel,
    Parameters,
    Setting,
    Structure,
    is_convolved,
    is_shared,
)
from bayesgeo.docstrings import with_parameters_of
from bayesgeo.errors import InputError, whole_number

_YEAR = 365.25


class SiteKernel(Kernel):
    has_range = False

    def correlation(self, distance: TensorVariable, shape: Parameters) -> TensorVariable:
        return pt.eq(distance, 0).astype("float64")


@with_parameters_of(Structure)
class SiteEffect(Structure):
    """What belongs to one site, such as its exposure or its instrument: correlation 1 there, and 0 with all others.

    It is for samples with a time. A new place has an effect of its own, and a block has none.

    Parameters
    ----------
    range, azimuth, ratio, dip, rake, vertical_ratio
        These are refused, because a site's own effect has no extent.
    delay, shift, frequency
        As for `Spherical`, but only with a `duration`.
    component_delay
        This is refused.
    duration
        The range in time, in days or in the unit of plain numbers. With it the effect fades as an exponential does, or
        as `in_time` says. Left out, the effect lasts unchanged.
    velocity
        This is refused, because the effect stays at its site.
    in_time
        The shape of the fading: "exponential", which is the default, "spherical", "gaussian" or "cubic".

    Examples
    --------
    Three probes were read on two days. The one at 50 is the wettest, and is forecast to stay so.

    >>> import pandas as pd
    >>> import bayesgeo as bg
    >>> frame = pd.DataFrame({"x": [0, 50, 100] * 2, "day": [0, 0, 0, 7, 7, 7], "moisture": [21, 30, 24, 18, 28, 20]})
    >>> samples = bg.Samples(frame, "x", "moisture", time="day")
    >>> fit = bg.LMC([bg.SiteEffect(sill=16), bg.Exponential(sill=4, range=200, duration=14)]).fit(samples)
    >>> fit.predict(pd.DataFrame({"x": [0, 50, 100], "day": 10}))["mean"].round(1).values
    array([[18.8, 28.3, 20.9]])
    """

    _kernel = SiteKernel()

    def __post_init__(self) -> None:
        for name in ("range", *ANISOTROPY, "velocity", "component_delay"):
            if getattr(self, name) is not None:
                raise InputError(f"A site's own effect has no extent, so it takes no {name}. Leave that out.")
        super().__post_init__()
        for name in ("delay", "shift", "frequency"):
            if getattr(self, name) is not None and self.duration is None:
                raise InputError(f"A site's effect that lasts unchanged can have no {name}. Give it a duration.")


class GneitingKernel(ExponentialKernel):
    is_separable = False
    shape_priors: ClassVar[dict[str, Prior]] = {"interaction": Beta(1.5, 1.5), "alpha": Uniform(0.2, 1)}

    def in_space_and_time(
        self, distance: TensorVariable, elapsed: TensorVariable, shape: Parameters, ndim: int
    ) -> TensorVariable:
        # The model is valid if this power is at least the interaction times half the number of dimensions.
        power = np.float64(max(1.0, ndim / 2))
        # At zero itself, a power has no derivative.
        stretched = pt.power(elapsed + np.float64(1e-150), 2 * shape["alpha"])
        log_psi = pt.log1p(np.expm1(3 / power) * stretched)
        return pt.exp(-power * log_psi - 3 * distance * pt.exp(-shape["interaction"] * log_psi / 2))


@with_parameters_of(Structure)
@dataclass(frozen=True, kw_only=True, repr=False)
class Gneiting(Structure):
    """An exponential whose small features fade sooner than its large ones (Gneiting 2002, equation 14).

    With u the time lag in durations, the correlation is exp(-3r / p^(interaction / 2)) / p^k, where
    p = 1 + a |u|^(2 alpha). k is 1, or 1.5 in three dimensions, and a makes it exp(-3) at the duration. A duration
    that is left out is estimated.

    Parameters
    ----------
    interaction
        From 0, which is a product, up to 1. By default it is estimated.
    alpha
        The smoothness in time, above 0 and up to 1. The default is linear at the origin.
    range
        Where the correlation along the long axis reaches exp(-3) at one time, in the units of the coordinates. It is
        finite, is the same for all variables, and is estimated if left out.
    duration
        Where the correlation at one place reaches exp(-3), in days or in the unit of plain numbers. It is estimated if
        left out.
    in_time
        This is refused, because the model has its own shape in time.
    """

    interaction: Setting = "free"
    alpha: Setting = 0.5

    _limits: ClassVar[dict[str, tuple[float, float]]] = {**LIMITS, "interaction": (-1e-300, 1), "alpha": (0, 1)}
    _kernel = GneitingKernel()

    def __post_init__(self) -> None:
        for name, default in {"duration": "free", "interaction": "free", "alpha": 0.5}.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        super().__post_init__()
        if is_convolved(self) or is_shared(self) or self.in_time or self.duration is None:
            raise InputError(
                "Gneiting's model has one finite range, a finite duration and its own shape in time. For anything "
                "else, use a product such as Exponential(duration=...)."
            )


@dataclass(frozen=True)
class SeasonalKernel(ExponentialKernel):
    harmonics: int

    is_periodic = True
    shape_priors: ClassVar[dict[str, Prior]] = {"period": Uniform(0.9 * _YEAR, 1.1 * _YEAR)}

    def cycle(self, time_lag: TensorVariable, shape: Parameters) -> TensorVariable:
        orders = np.arange(1.0, self.harmonics + 1)
        weights = orders**-2 / (orders**-2).sum()
        phase = np.float64(2 * np.pi) * time_lag / shape["period"]
        return pt.add(*(weight * pt.cos(order * phase) for order, weight in zip(orders, weights, strict=True)))


@with_parameters_of(Structure)
@dataclass(frozen=True, kw_only=True, repr=False)
class Seasonal(Structure):
    """A cycle in time, whose size and timing vary over the map as an exponential does.

    With ``range=math.inf`` it is the same everywhere, and with a `duration` it changes from one round to the next.

    Parameters
    ----------
    period
        The length of the cycle, in days or in the unit of plain numbers, or a prior. By default, a year of days.
    harmonics
        The number of waves. The k-th has the period over k, and 1 / k^2 of the first one's variance.
    """

    period: Any = _YEAR
    harmonics: int = 2

    _limits: ClassVar[dict[str, tuple[float, float]]] = {**LIMITS, "period": (0, np.inf)}

    def __post_init__(self) -> None:
        object.__setattr__(self, "harmonics", whole_number("harmonics", self.harmonics))
        super().__post_init__()
        if self.period in (None, "free"):
            raise InputError("A period has too many modes to be free. Give a number, or a narrow prior around one.")

    @property
    def _kernel(self) -> Kernel:
        return SeasonalKernel(self.harmonics)


TIME_ONLY = (SiteEffect, Gneiting, Seasonal)
