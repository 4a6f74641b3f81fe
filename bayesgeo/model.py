"""What all models share: each is a printable description of a covariance, which can be fitted to samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesgeo import markup
from bayesgeo.analysis.coregionalization import Coregionalization
from bayesgeo.covariance import relations
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.kernels import Exponential, Nugget
from bayesgeo.covariance.relations import Discretised, Relation, Residual, Sum
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Structure
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data import columns, recoding
from bayesgeo.data.indicators import Classes
from bayesgeo.data.means import Mean
from bayesgeo.data.observations import Observations
from bayesgeo.data.samples import Samples
from bayesgeo.data.targets import Targets, TargetsLike
from bayesgeo.errors import InputError, check_choice, listing
from bayesgeo.inference import fitting, prior_predictive, start
from bayesgeo.inference.least_squares import LeastSquares
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.kriging.admissible import check_on_lattice
from bayesgeo.kriging.simulation import Request
from bayesgeo.kriging.survey import Survey

if TYPE_CHECKING:
    from bayesgeo.fit import Fit

_DEFAULT_STRUCTURES = (Nugget(), Exponential(name="short"), Exponential(name="long"))
_UNKNOWN_CONSTANTS = Mean()


def named(given: object) -> tuple[Structure, ...]:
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
    mean: Mean = _UNKNOWN_CONSTANTS
    transform: recoding.TransformSetting = None
    relations: Sequence[Relation] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", named(self.structures))
        object.__setattr__(self, "transform", recoding.checked(self.transform))
        object.__setattr__(self, "relations", relations.checked(self.relations))
        object.__setattr__(self, "mean", self.mean or _UNKNOWN_CONSTANTS)
        if not isinstance(self.mean, Mean):
            raise InputError(f"mean={self.mean!r} cannot be used. Give a Mean, such as Mean(drift=['x', 'y']).")
        for each in self.relations:
            if not isinstance(each, Residual | Sum) and not any(isinstance(s, Nugget) for s in self.structures):
                raise InputError(
                    f"{each.variable} differs from {each.on} by a nugget, but the model has none. Add Nugget()."
                )
            if not isinstance(each, Residual) and each.on and any(s.delay is not None for s in self.structures):
                raise InputError(f"{each!r} holds at each place, and a delay would undo it. Leave out one of the two.")
        self._family()

    @abstractmethod
    def _family(self) -> Family:
        """The graphs of this model's covariance."""

    def _ruled(self, variables: Sequence[str], classes: Classes | None = None) -> Family:
        """The same, with what relations and indicators demand of the sills of these variables."""
        family = self._family()
        rules = replace(relations.rules_of(self.relations, variables), proportional=family.rules.proportional)
        if classes and classes.form in ("mosaic", "no-border") and len(classes.modelled) > 1:
            rules = replace(
                rules, uncorrelated=classes.modelled, alike=classes.modelled if classes.form == "mosaic" else ()
            )
        return replace(family, rules=rules)

    @property
    def _sums(self) -> dict[str, dict[str, float]]:
        return {each.variable: each._slopes for each in self.relations if isinstance(each, Sum)}

    def _survey(self, samples: Samples) -> Survey:
        lattices = [each for each in self.relations if isinstance(each, Discretised)]
        blocks = {x.on: [x.on, *(each.variable for each in lattices if each.on == x.on)] for x in lattices if x.on}
        said = {name for group in self.mean.linked or () for name in group} | set(self.mean.known or ())
        linked = [*(self.mean.linked or ()), *(group for group in blocks.values() if not said.issuperset(group))]
        snap = lattices[0]._centres if lattices else np.asarray
        observations = Observations.of(samples, self.transform, replace(self.mean, linked=linked), snap, self._sums)
        scale = dict(zip(observations.variables, observations.transforms, strict=True))
        for each in self.relations:
            own, other = scale.get(each.variable), scale.get(str(each.on))
            if isinstance(each, Discretised) and own and not own.is_linear:
                raise InputError(
                    f"{each!r} works with block averages, which a transform would distort. Leave that out."
                )
            if not isinstance(each, Residual) and own and other and own != other:
                raise InputError(
                    f"{each.variable} measures {each.on}, but on another scale. Give both one fixed transform."
                )
        if lattices or not self._family().is_isotropic:
            samples._space.check_flat("an anisotropy, a delay, a BMC or a lattice")
        if lattices:
            check_on_lattice(samples._shapes)
        return Survey.of(observations, self._family(), snap)

    def _prepared(self, samples: Samples) -> tuple[Family, Survey]:
        survey = self._survey(samples)
        return self._ruled(survey.observations.variables, survey.observations.classes), survey

    def fit(
        self,
        samples: Samples,
        *,
        seed: int | None = Options.seed,
        method: str | LeastSquares = Options.method,
        solver: str = Options.solver,
        neighbours: int | None = Options.neighbours,
        draws: int | None = Options.draws,
        max_draws: int = Options.max_draws,
        tune: int = Options.tune,
        chains: int = Options.chains,
        target_accept: float | None = Options.target_accept,
        progress: bool = Options.progress,
        client: Any = None,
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
            "nuts", or "laplace" for a checked normal approximation, which suits large surveys. These give one draw:
            "map", the posterior's mode; and "wls" or a `LeastSquares`, the classical fit to variograms.
        solver
            "exact", "vecchia", or "auto" for the cheapest whose measured error is small.
        neighbours
            The sites on which Vecchia conditions each block. By default 30, and more if needed.
        draws
            A fixed number of draws in each chain, in place of sampling until convergence. "laplace" has one chain.
        max_draws
            The most draws in each chain when sampling until convergence.
        tune, chains, target_accept
            Warm-up draws in each chain, the number of chains, and NUTS's acceptance rate (0.85, or
            0.93 with an estimated delay or shift). A higher rate takes smaller steps, and is the
            first remedy for divergences.
        progress
            Whether to show progress bars on a terminal or in a notebook.
        client
            A `distributed.Client` that runs the chains. The draws are the same as without it.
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
        return Fit(self, samples, *fitting.fit(*self._prepared(samples), options, client))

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
        options, (family, survey) = Options(solver=solver, neighbours=neighbours), self._prepared(samples)
        parametrisation = Parametrisation.of(family, survey)
        return parametrisation.model(start.settled_solver(parametrisation, survey, options))

    def simulate(
        self,
        targets: TargetsLike,
        samples: Samples | None = None,
        *,
        variables: str | Sequence[str] | None = None,
        draws: int = 100,
        seed: int | None = None,
        block: Any = None,
        derivative: Any = None,
        components: bool = False,
        progress: bool = True,
    ) -> xr.DataArray:
        """Draw from the prior predictive distribution: parameters from their priors, and then a field.

        Parameters
        ----------
        samples
            Data to which the default priors are scaled, and whose least-squares drift stands in for the
            flat prior of the means. The realisations do not honour them.
        variables
            For a fully fixed model, the variables' names will do in place of samples. Every column of the
            targets is then a coordinate, and a mean that is not known is zero.

        The other arguments, and the result, are those of `Fit.simulate`.
        """
        request = Request(draws=draws, seed=seed, components=components, without=None, progress=progress)
        if (samples is None) == (variables is None):
            raise InputError("Give either samples, to scale the priors to, or the variables of a fully fixed model.")
        model = self
        if samples is None:
            samples, mean = prior_predictive.stand_in(
                targets, columns.names("variables", variables), self.mean, self.transform, self._sums
            )
            model = replace(self, mean=mean)
            model.coregionalization(model._survey(samples).observations.variables, len(samples.coords))
        return prior_predictive.simulate(
            *model._prepared(samples), Targets.of(targets, samples, block, derivative, anywhere=True), request
        )

    def coregionalization(self, variables: str | Sequence[str], ndim: int = 2) -> Coregionalization:
        """Return the covariance of a fully fixed model, for these variables and so many coordinates."""
        names = columns.names("variables", variables)
        family = self._ruled(names)
        check_choice("number of coordinates", ndim, [1, 2, 3])
        if free := family.estimated(ndim):
            raise InputError(
                f"This model leaves {listing(free)} to be estimated. Fix them, or fit the model and use "
                "fit.coregionalization."
            )
        posterior = start.fixed_posterior(Parametrisation(family, Scales.unit(len(names), ndim), names, "xyz"[:ndim]))
        return Coregionalization(posterior, Terms(family, draws_of(posterior)[0], ndim))

    def _given(self) -> dict[str, object]:
        """The keyword arguments that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self)[1:])
        return {field.name: value for field, value in values if value != field.default}

    def _settings(self) -> pd.DataFrame:
        """A row for each structure, with what the user set."""
        given = [{name: x for name, x in s._given().items() if name != "name"} for s in self.structures]
        shown = [", ".join(f"{name}={x!r}" for name, x in each.items()) or "default priors" for each in given]
        kinds = [type(structure).__name__ for structure in self.structures]
        return pd.DataFrame({"kind": kinds, "settings": shown}, [structure.name for structure in self.structures])

    def _options(self) -> list[str]:
        return [f"{name}={value!r}" for name, value in self._given().items()]

    def _repr_html_(self) -> str:
        return markup.display(type(self).__name__, self._settings(), *self._options())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join([repr(list(self.structures)), *self._options()])})"
