"""All that a model says before it meets any samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.relations import Discretised, Relation, Residual, Sum, rules_of, slopes_of
from bayesgeo.covariance.time_kernels import Seasonal
from bayesgeo.data.indicators import Classes
from bayesgeo.data.means import Mean
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError
from bayesgeo.problem.admissible import check_on_lattice, check_options
from bayesgeo.problem.geometry import spacing
from bayesgeo.problem.observation.choices import NEW_FIT, Choices
from bayesgeo.problem.observation.copies import copied_values
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.observation.recoding import TransformSetting
from bayesgeo.problem.observation.spreading import spread_of
from bayesgeo.problem.observation.summed import Sums
from bayesgeo.problem.problem import Problem


def _check_years(family: Family, samples: SampleTable) -> None:
    """Refuse the default period of a cycle, unless the times are known to count in days."""
    is_yearly = any(isinstance(each, Seasonal) and each.period == Seasonal.period for each in family.structures)
    if is_yearly and samples.time_unit.lower() not in ("d", "day", "days"):
        raise InputError(
            f"Seasonal's period is a year of days, but {samples.time} holds plain numbers. Give the period in their "
            f'unit, or say that they are days, with units={{"{samples.time}": "days"}}.'
        )


def with_time_of(family: Family, samples: SampleTable) -> Family:
    """The family for lags that end with time, if the samples have one."""
    if samples.time:
        _check_years(family, samples)
        short_lag = spacing.short_lag(np.unique(samples.map_places, axis=0))
        return replace(family, pace=(short_lag or 1.0) / samples.time_step)
    for structure in family.needing_time:
        raise InputError(
            f"The structure {structure.name!r} has a part in time, but the samples have none. Name their column of "
            "times, as in Samples(..., time='date')."
        )
    return family


@dataclass(frozen=True, eq=False)
class Specification:
    """A covariance family, with the means, transforms, relations, spread and gross errors that go with it."""

    family: Family
    mean: Mean
    transform: TransformSetting
    relations: Sequence[Relation]
    spread: Sequence[str] | None = None
    is_robust: bool = False

    @property
    def sums(self) -> Sums:
        """For each variable that is a weighted sum of others, the weights."""
        return {each.variable: slopes_of(each) for each in self.relations if isinstance(each, Sum)}

    @property
    def lattices(self) -> list[Discretised]:
        """The relations between samples and blocks. All of them have the same blocks."""
        return [each for each in self.relations if isinstance(each, Discretised)]

    def constrained_family(self, variables: Sequence[str], classes: Classes | None = None) -> Family:
        """Return the covariance family with the sill constraints that relations and indicators imply."""
        rules = replace(rules_of(self.relations, variables), proportional=self.family.rules.proportional)
        if classes and classes.form in ("mosaic", "no-border") and len(classes.modelled) > 1:
            alike = classes.modelled if classes.form == "mosaic" else ()
            rules = replace(rules, uncorrelated=classes.modelled, alike=alike)
        return replace(self.family, rules=rules)

    def join(self, samples: SampleTable, choices: Choices = NEW_FIT) -> Problem:
        """Build the problem of fitting this model to some samples."""
        lattice = self.lattices[0] if self.lattices else None
        if lattice and samples.time:
            raise InputError("Discretised has blocks in space alone. Give samples with a time their supports instead.")
        observations = Observations.of(samples, self.transform, self._linked_mean(), lattice, self.sums, choices)
        self._check_transforms(observations)
        family = with_time_of(self.constrained_family(observations.variables, observations.classes), samples)
        if lattice or family.is_directional:
            samples.space.check_flat("an anisotropy, a velocity, a delay in space, a BMC or a lattice")
        if lattice:
            check_on_lattice(samples.shapes)
        if choices.copies is None:
            copies = copied_values(observations).tolist() if family.estimates_a_nugget else []
            choices = replace(choices, copies=copies)
        observations = observations.without_copies(choices.copies or ())
        problem = Problem.of(self._with_options(observations, choices), family, lattice, choices)
        if problem.observations.spread:
            problem.observations.spread.check_support(problem.sites.stencils.offsets)
        return problem

    def _with_options(self, observations: Observations, choices: Choices) -> Observations:
        """Add the spread and the gross errors, and refuse what they or a learned transform cannot serve."""
        observations = replace(observations, is_robust=self.is_robust)
        if self.spread:
            spread = choices.spread or spread_of(self.spread, self.mean.categorical or (), observations)
            observations = replace(observations, spread=spread)
        check_options(observations, self.family, self.mean, self.relations)
        return observations

    def _linked_mean(self) -> Mean:
        """The mean, with each block variable linked to its samples unless the user has said otherwise."""
        groups: dict[str, list[str]] = {}
        for lattice in self.lattices:
            if lattice.on:
                groups.setdefault(lattice.on, [lattice.on]).append(lattice.variable)
        linked = self.mean.linked or ()
        settled = {name for group in linked for name in group} | set(self.mean.known or ())
        implied = [group for group in groups.values() if not settled.issuperset(group)]
        return replace(self.mean, linked=[*linked, *implied])

    def _check_transforms(self, observations: Observations) -> None:
        """Refuse transforms under which a relation would not hold."""
        transforms = dict(zip(observations.variables, observations.transforms, strict=True))
        for relation in self.relations:
            own = transforms.get(relation.variable)
            other = transforms.get(str(relation.on))
            if isinstance(relation, Discretised) and own and not own.is_linear:
                raise InputError(
                    f"{relation!r} works with block averages, which a transform would distort. Leave that out."
                )
            if not isinstance(relation, Residual) and own and other and own != other:
                raise InputError(
                    f"{relation.variable} measures {relation.on}, but on another scale. Give both one fixed transform."
                )
