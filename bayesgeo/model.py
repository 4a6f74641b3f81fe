"""Models: printable descriptions of a covariance, which can be fitted to samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import pymc as pm

from bayesgeo.analysis.coregionalization import Coregionalization
from bayesgeo.covariance.bmc import BilinearFamily
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.kernels import Exponential, Nugget
from bayesgeo.covariance.lccm import CombinationsFamily, Cross, checked_cross
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Structure
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data import columns, transforms
from bayesgeo.data.observations import Observations
from bayesgeo.data.samples import Samples
from bayesgeo.errors import InputError, check_choice, listing
from bayesgeo.inference import fitting
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.kriging.survey import Survey

if TYPE_CHECKING:
    from bayesgeo.fit import Fit

_DEFAULT_STRUCTURES = (Nugget(), Exponential(name="short"), Exponential(name="long"))


def _named(given: object) -> tuple[Structure, ...]:
    """Check a list of structures, and give a name to each that has none."""
    given = _DEFAULT_STRUCTURES if given is None else given
    structures: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not structures or not all(isinstance(each, Structure) for each in structures):
        raise InputError(
            f"A model cannot be made of {given!r}. Give a list of structures, such as [Nugget(), Exponential()]."
        )
    kinds = [None if each.name else type(each).__name__.lower() for each in structures]
    for index, kind in enumerate(kinds):
        if kind:
            number = f"_{kinds[: index + 1].count(kind)}" if kinds.count(kind) > 1 else ""
            structures[index] = replace(structures[index], name=kind + number)
    names = [each.name for each in structures]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two structures are named {name!r}. Give each a name of its own.")
    if sum(isinstance(each, Nugget) and not isinstance(each.sill, tuple) for each in structures) > 1:
        raise InputError("No data can tell two estimated nuggets apart. Remove one, or fix its sill.")
    return tuple(structures)


@dataclass(frozen=True, repr=False)
class Model(ABC):
    """What the model families share. See `LMC` for the arguments."""

    structures: Sequence[Structure] = _DEFAULT_STRUCTURES
    _: KW_ONLY
    transform: transforms.TransformSetting = None

    _kinds: ClassVar[dict[str, type["Model"]]] = {}

    def __init_subclass__(cls) -> None:
        Model._kinds[cls.__name__] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", _named(self.structures))
        object.__setattr__(self, "transform", transforms.checked(self.transform))
        self._family()

    @abstractmethod
    def _family(self) -> Family:
        """The graphs of this model's covariance."""

    def _survey(self, samples: Samples) -> Survey:
        return Survey.of(Observations.of(samples, self.transform), self._family())

    def fit(
        self,
        samples: Samples,
        *,
        seed: int | None = Options.seed,
        method: str = Options.method,
        solver: str = Options.solver,
        neighbours: int | None = Options.neighbours,
        draws: int | None = Options.draws,
        max_draws: int = Options.max_draws,
        tune: int = Options.tune,
        chains: int = Options.chains,
        target_accept: float | None = Options.target_accept,
        progress: bool = Options.progress,
    ) -> "Fit":
        """Sample the posterior of the covariance parameters.

        Sampling goes on until every parameter has R-hat <= 1.01 and a bulk effective sample size
        of 400. Anything that makes the result unreliable raises a `ReliabilityWarning`, and stays
        in `Fit.diagnostics`. Ctrl-C keeps the draws so far. A model with nothing to estimate fits
        at once, with one draw: classical cokriging.

        Parameters
        ----------
        samples
            The data.
        seed
            Makes the fit repeatable on one machine.
        method
            "nuts".
        solver
            "exact", "vecchia", or "auto" for the cheapest whose measured error is small.
        neighbours
            The sites on which Vecchia conditions each block. By default 30, and more if needed.
        draws
            A fixed number of draws in each chain, in place of sampling until convergence.
        max_draws
            The most draws in each chain when sampling until convergence.
        tune, chains, target_accept
            Warm-up draws in each chain, the number of chains, and NUTS's acceptance rate (0.85, or
            0.93 with a delay). A higher
            rate takes smaller steps, and is the first remedy for divergences.
        progress
            Whether to show progress bars on a terminal or in a notebook.
        """
        from bayesgeo.fit import Fit  # A fit holds its model, so that module imports this one.

        options = Options(
            seed=seed,
            method=method,
            solver=solver,
            neighbours=neighbours,
            draws=draws,
            max_draws=max_draws,
            tune=tune,
            chains=chains,
            target_accept=target_accept,
            progress=progress,
        )
        return Fit(self, samples, *fitting.fit(self._family(), self._survey(samples), options))

    def to_pymc(self, samples: Samples, *, solver: str = "auto", neighbours: int | None = None) -> pm.Model:
        """Return an ordinary PyMC model, to sample or extend.

        Each parameter is a deterministic under its name in the posterior, such as
        ``model["long_range"]``. The data enter as the potential ``model["likelihood"]``, the
        density of the transformed values with their means integrated out. `solver` and
        `neighbours` are as in `fit`.

        Examples
        --------
        >>> with LMC().to_pymc(samples) as model:  # doctest: +SKIP
        ...     pm.LogNormal("earlier_survey", pm.math.log(model["long_range"]), 0.2, observed=1.5)
        ...     trace = pm.sample(nuts_sampler="nutpie")
        """
        options, survey = Options(solver=solver, neighbours=neighbours), self._survey(samples)
        parametrisation = Parametrisation.of(self._family(), survey)
        return parametrisation.model(fitting.settled_solver(parametrisation, survey, options))

    def coregionalization(self, variables: str | Sequence[str], ndim: int = 2) -> Coregionalization:
        """Return the covariance of a fully fixed model, for these variables and so many coordinates."""
        names, family = columns.names("variables", variables), self._family()
        check_choice("number of coordinates", ndim, [1, 2, 3])
        if free := family.estimated(ndim):
            raise InputError(
                f"This model leaves {listing(free)} to be estimated. Fix them, or fit the model and use "
                "fit.coregionalization."
            )
        posterior = fitting.fixed_posterior(Parametrisation(family, Scales.unit(len(names), ndim), names, "xyz"[:ndim]))
        return Coregionalization(posterior, Terms(family, draws_of(posterior)[0], ndim))

    def _given(self) -> dict[str, object]:
        """The keyword arguments that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self)[1:])
        return {field.name: value for field, value in values if value != field.default}

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._given().items())
        return f"{type(self).__name__}({list(self.structures)!r}{options})"


class LMC(Model):
    """The linear model of coregionalization: C(h) = sum_u B_u rho_u(h).

    Each structure u has a correlation function rho_u and a positive semi-definite sill matrix
    B_u, so the variables may correlate differently at each scale. With one structure they
    correlate alike at all scales: the intrinsic correlation model. Each variable has an unknown
    constant mean, integrated out under a flat prior.

    Parameters
    ----------
    structures
        By default a nugget and two exponentials, named "nugget", "short" and "long". List
        structures of one kind from the shortest range to the longest.
    transform
        "log" to model the logarithms of all variables, or a dict that names those to transform.

    Examples
    --------
    >>> from bayesgeo import Spherical
    >>> LMC([Nugget(), Spherical(range=60)], transform="log")
    LMC([Nugget(name='nugget'), Spherical(name='spherical', range=60.0)], transform='log')
    """

    def _family(self) -> Family:
        return LinearFamily(self.structures)


@dataclass(frozen=True, repr=False, kw_only=True)
class BMC(Model):
    """The bilinear model of coregionalization, whose cross-covariances need not be even.

    C(h) = sum_u A_u f_u(h) - B_u g_u(h), where A_u + i B_u is Hermitian and positive semi-definite.
    The posterior holds A as `_sill`, B as `_odd_sill`, and a vector for each structure. Reversing
    both B and the vector changes nothing, so all draws are turned the same way.

    Parameters
    ----------
    structures, transform
        As for `LMC`. A fixed sill may be complex.
    form
        With r a structure's correlation, "shifted" has f = r(h) and g = [r(h - t) - r(h + t)] / 2 for
        a vector t, `_shift`. B = 0 is then the LMC. "modulated" has f = r(h) cos(w.h) and
        g = r(h) sin(w.h) for `_frequency` w, in radians per unit of distance, and suits cycles.
    """

    form: str = "shifted"

    def _family(self) -> Family:
        check_choice("form", self.form, ["shifted", "modulated"])
        return BilinearFamily(self.structures, "shift" if self.form == "shifted" else "frequency")


@dataclass(frozen=True, repr=False, kw_only=True)
class LCCM(Model):
    """The linear combinations model, whose scale components are correlated with each other.

    C(h) = sum_uv G_uv c_uv(h), where c_uv is the inverse Fourier transform of sqrt(S_u S_v) for
    the structures' spectra S. The posterior holds G_uv as `<u>_<v>_cross_sill`, with the variables of
    u down the rows, and as `_cross_correlation`. Without delays, data inform only G_uv + G_vu; the
    rest keeps its prior, and widens the component maps.

    Parameters
    ----------
    structures, transform
        As for `LMC`, with at least two structures besides the nugget. They share one anisotropy.
    cross
        "free" is uniform over all valid cross sills, and ``priors.LKJ(eta)`` favours weak ones. 0 gives
        the LMC. ``{"short/long": matrix}`` fixes them, if the sills are fixed too.
    """

    cross: Cross = "free"

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", _named(self.structures))
        spatial = [str(s.name) for s in self.structures if not isinstance(s, Nugget)]
        object.__setattr__(self, "cross", checked_cross(self.cross, spatial))
        super().__post_init__()

    def _family(self) -> Family:
        return CombinationsFamily(self.structures, self.cross)
