"""Priors as plain data, and their declaration in a PyMC model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.special import logit, ndtri

from bayesgeo.errors import InputError, finite_number


@dataclass(frozen=True)
class Prior:
    """A distribution for one number. A subclass has the name and arguments of PyMC's."""

    _signed: ClassVar[tuple[str, ...]] = ()
    """The arguments that may be zero or negative."""

    def __post_init__(self) -> None:
        for name, given in asdict(self).items():
            value = finite_number(f"{type(self).__name__} with {name}", given)
            if value <= 0 and name not in self._signed:
                raise InputError(f"{self!r} is not a distribution. Give a positive {name}.")
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Normal(Prior):
    """Normal with mean `mu` and standard deviation `sigma`, for a signed parameter.

    Parameters
    ----------
    mu
        The mean, in the units of the parameter.
    sigma
        The standard deviation, in the same units. It must be positive.
    """

    mu: float
    sigma: float
    _signed = ("mu",)


@dataclass(frozen=True)
class LogNormal(Prior):
    """The parameter's natural logarithm is normal with mean `mu` and deviation `sigma`.

    Parameters
    ----------
    mu
        The mean of the natural logarithm, so that the median is exp(mu).
    sigma
        The standard deviation of the natural logarithm. It must be positive.
    """

    mu: float
    sigma: float
    _signed = ("mu",)

    @classmethod
    def between(cls, lower: float, upper: float) -> "LogNormal":
        """Return the log-normal with 95% of its mass between two values.

        Parameters
        ----------
        lower, upper
            The 2.5% and 97.5% quantiles, in the units of the parameter. Both are positive.

        Returns
        -------
        LogNormal
            The prior, whose median is the geometric mean of the two.

        Examples
        --------
        >>> round(float(np.exp(LogNormal.between(100, 900).mu)))
        300
        """
        if not 0 < finite_number("lower", lower) < finite_number("upper", upper):
            raise InputError(f"LogNormal.between({lower}, {upper}) needs 0 < lower < upper.")
        mu = np.log(lower * upper) / 2
        sigma = np.log(upper / lower) / (2 * ndtri(0.975))
        return cls(mu, sigma)


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The absolute value of a centred normal with standard deviation `sigma`.

    Parameters
    ----------
    sigma
        The standard deviation of that normal, in the units of the parameter. It must be positive.
    """

    sigma: float


@dataclass(frozen=True)
class Gamma(Prior):
    """Gamma with shape `alpha` and rate `beta`. Its mean is alpha / beta.

    Parameters
    ----------
    alpha
        The shape, which must be positive. A larger one makes the prior narrower about its mean.
    beta
        The rate, which must be positive. Its unit is one over that of the parameter.
    """

    alpha: float
    beta: float


@dataclass(frozen=True)
class InverseGamma(Prior):
    """Inverse gamma with shape `alpha` and scale `beta`. Its mode is beta / (alpha + 1).

    Parameters
    ----------
    alpha
        The shape, which must be positive. A larger one makes the upper tail lighter.
    beta
        The scale, in the units of the parameter. It must be positive.
    """

    alpha: float
    beta: float


@dataclass(frozen=True)
class Beta(Prior):
    """Beta on (0, 1), for an anisotropy ratio. Its mean is alpha / (alpha + beta).

    Parameters
    ----------
    alpha, beta
        The two shapes, which must be positive. The prior is uniform if both are 1, and narrows as they grow.
    """

    alpha: float
    beta: float


@dataclass(frozen=True)
class Uniform(Prior):
    """Uniform between `lower` and `upper`.

    Parameters
    ----------
    lower, upper
        The least and the greatest value, in the units of the parameter.
    """

    lower: float
    upper: float
    _signed = ("lower", "upper")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"{self!r} is not a distribution. Give lower < upper.")


def support_of(prior: Prior) -> tuple[float, float]:
    """The least and the greatest value that a prior allows."""
    match prior:
        case Normal():
            return -np.inf, np.inf
        case Beta():
            return 0.0, 1.0
        case Uniform():
            return prior.lower, prior.upper
    return 0.0, np.inf


def declare_prior(prior: Prior, name: str, shape: tuple[int, ...] = ()) -> TensorVariable:
    """Declare a parameter under this prior in the current PyMC model."""
    if isinstance(prior, Normal):
        # The sampler's coordinate then has no units, like all the others.
        return np.float64(prior.mu) + np.float64(prior.sigma) * pm.Normal(f"{name}_latent", shape=shape)
    arguments = {key: np.float64(value) for key, value in asdict(prior).items()}
    distribution = getattr(pm, type(prior).__name__)
    return distribution(f"{name}_latent", **arguments, shape=shape)


def latent_of(prior: Prior, value: np.ndarray) -> np.ndarray:
    """The sampler's coordinate for a value, or for the nearest one that the prior allows."""
    if isinstance(prior, Normal):
        return (value - prior.mu) / prior.sigma
    lower, upper = support_of(prior)
    if upper < np.inf:
        fraction = (value - lower) / (upper - lower)
        return logit(np.clip(fraction, 0.02, 0.98))
    smallest = 1e-3 * np.abs(value).max() + 1e-12
    return np.log(np.maximum(value, smallest))


def check_support(label: str, prior: Prior, lower: float, upper: float) -> None:
    """Refuse a prior that gives weight to values which the parameter cannot take."""
    least, greatest = support_of(prior)
    if least < lower or greatest > upper:
        advice = "Beta or Uniform" if upper == 1 else "LogNormal, Gamma or Uniform"
        raise InputError(
            f"{label} must lie between {lower:g} and {upper:g}, but {prior!r} reaches outside. "
            f"Use a prior within those limits, such as {advice}."
        )


@dataclass(frozen=True)
class LKJ:
    """A prior for a sill matrix: LKJ for its correlations, and a prior for each deviation.

    Parameters
    ----------
    eta
        1 is uniform over correlation matrices. Larger values favour weak correlations.
    sd
        The prior of the square root of each direct sill: one for all variables, or one for each
        in order. By default, Gamma(2) with the data's standard deviation as its mean.
    """

    eta: float = 2.0
    sd: Prior | Sequence[Prior] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "eta", finite_number("LKJ with eta", self.eta))
        if self.eta <= 0:
            raise InputError(f"{self!r} is not a distribution. Give a positive eta.")
        if self.sd is None:
            return
        if isinstance(self.sd, Sequence):
            object.__setattr__(self, "sd", tuple(self.sd))
        priors = self.sd if isinstance(self.sd, Sequence) else [self.sd]
        for prior in priors:
            if not isinstance(prior, Prior):
                raise InputError(
                    f"LKJ cannot use sd={self.sd!r}. Give a prior such as HalfNormal(1), or a "
                    "list with one for each variable."
                )
            check_support("The sd of an LKJ prior", prior, 0, np.inf)
