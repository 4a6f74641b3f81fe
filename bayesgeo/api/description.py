"""A model as a printable description, apart from anything that is done with it."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from bayesgeo import markup
from bayesgeo.covariance import relations
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.kernels import Exponential, Nugget
from bayesgeo.covariance.relations import Relation, Residual, Sum
from bayesgeo.covariance.structure import Structure, has_fixed_sill, is_convolved
from bayesgeo.covariance.time_kernels import SiteEffect
from bayesgeo.data import spread
from bayesgeo.data.means import Mean
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.spread import SpreadSetting
from bayesgeo.errors import InputError, check_choice
from bayesgeo.output.model_text import option_texts, structure_table
from bayesgeo.problem.observation import recoding
from bayesgeo.problem.observation.choices import NEW_FIT, Choices
from bayesgeo.problem.problem import Problem
from bayesgeo.problem.specification import Specification

_DEFAULT_STRUCTURES = (Nugget(), Exponential(name="short"), Exponential(name="long"))
_DEFAULT_WITH_TIME = (
    Nugget(),
    SiteEffect(name="site"),
    Exponential(name="lasting"),
    Exponential(name="shared", range=math.inf, duration="free"),
    Exponential(name="passing", duration="free"),
)
_UNKNOWN_CONSTANTS = Mean()


def named(given: object) -> tuple[Structure, ...]:
    """Check a list of structures, and give a name to each that has none."""
    given = _DEFAULT_STRUCTURES if given is None else given
    structures: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not structures or not all(isinstance(each, Structure) for each in structures):
        raise InputError(
            f"A model cannot be made of {given!r}. Give a list of structures, such as [Nugget(), Exponential()]."
        )
    structures = _with_default_names(structures)
    for name, uses in Counter(structure.name for structure in structures).items():
        if uses > 1:
            raise InputError(f"Two structures are named {name!r}. Give each a name of its own.")
    nuggets = [structure for structure in structures if isinstance(structure, Nugget)]
    if sum(not has_fixed_sill(nugget) for nugget in nuggets) > 1:
        raise InputError("No data can tell two estimated nuggets apart. Remove one, or fix its sill.")
    return tuple(structures)


def _with_default_names(structures: Sequence[Structure]) -> list[Structure]:
    """Name each structure that has no name after its kind, with a number if there are several of that kind."""
    unnamed = Counter(type(structure).__name__.lower() for structure in structures if not structure.name)
    seen: Counter[str] = Counter()
    result = []
    for structure in structures:
        if not structure.name:
            kind = type(structure).__name__.lower()
            seen[kind] += 1
            name = f"{kind}_{seen[kind]}" if unnamed[kind] > 1 else kind
            structure = replace(structure, name=name)
        result.append(structure)
    return result


@dataclass(frozen=True, repr=False)
class ModelDescription(ABC):
    """The arguments that all families of models take. `LMC` describes them."""

    structures: Sequence[Structure] = _DEFAULT_STRUCTURES
    _: KW_ONLY
    mean: Mean = _UNKNOWN_CONSTANTS
    transform: recoding.TransformSetting = None
    relations: Sequence[Relation] = ()
    spread: SpreadSetting = None
    robust: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", named(self.structures))
        object.__setattr__(self, "transform", recoding.checked(self.transform))
        object.__setattr__(self, "relations", relations.checked(self.relations))
        object.__setattr__(self, "spread", spread.checked(self.spread))
        check_choice("setting of robust", self.robust, [False, True])
        object.__setattr__(self, "robust", bool(self.robust))
        object.__setattr__(self, "mean", self.mean or _UNKNOWN_CONSTANTS)
        if not isinstance(self.mean, Mean):
            raise InputError(f"mean={self.mean!r} cannot be used. Give a Mean, such as Mean(drift=['x', 'y']).")
        for relation in self.relations:
            _check_relation(relation, self.structures)
        # A family checks its structures as it is made.
        self._family()

    @abstractmethod
    def _family(self) -> Family:
        """The graphs of this model's covariance."""

    def _repr_html_(self) -> str:
        return markup.display(type(self).__name__, structure_table(self.structures), *option_texts(self))

    def __repr__(self) -> str:
        arguments = [repr(list(self.structures)), *option_texts(self)]
        return f"{type(self).__name__}({', '.join(arguments)})"


def _check_relation(relation: Relation, structures: Sequence[Structure]) -> None:
    """Refuse a relation that these structures cannot express."""
    has_nugget = any(isinstance(structure, Nugget) for structure in structures)
    if not isinstance(relation, Residual | Sum) and not has_nugget:
        raise InputError(
            f"{relation.variable} differs from {relation.on} by a nugget, but the model has none. Add Nugget()."
        )
    has_delay = any(structure.delay is not None for structure in structures)
    if not isinstance(relation, Residual) and relation.on and has_delay:
        raise InputError(f"{relation!r} holds at each place, and a delay would undo it. Leave out one of the two.")
    if relation.on and any(map(is_convolved, structures)):
        raise InputError(f"{relation!r} needs one range and one order for all variables. Leave out one of the two.")


def suited_to[Described: ModelDescription](model: Described, samples: Samples) -> Described:
    """The model itself or, if it has the default structures and the samples have a time, with the default for those."""
    table = table_of(samples)
    if not table.time or model.structures != named(None):
        return model
    # Where no site is seen twice, its effect cannot be told from the nugget.
    usable = [each for each in _DEFAULT_WITH_TIME if table.is_revisited or not isinstance(each, SiteEffect)]
    return replace(model, structures=usable)


def specification_of(model: ModelDescription) -> Specification:
    """What the other packages read of a model."""
    family = model._family()  # noqa: SLF001  The one way from the public class to its graphs.
    return Specification(
        family, model.mean, model.transform, model.relations, spread.checked(model.spread), model.robust
    )


def problem_of(model: ModelDescription, samples: Samples, choices: Choices = NEW_FIT) -> Problem:
    """Join a model to samples."""
    return specification_of(suited_to(model, samples)).join(table_of(samples), choices)
