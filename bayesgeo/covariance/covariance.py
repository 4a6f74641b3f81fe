"""A covariance model as a sum of terms: C_ij(h) = sum_t M_t[i, j] k_t(h).

Each term is a matrix M_t over the variables, times a function k_t of the lag.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import correlation
from bayesgeo.covariance.kernels import Nugget
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.offsets import is_along_time
from bayesgeo.covariance.patterns import Rules
from bayesgeo.covariance.structure import (
    ANISOTROPY,
    VECTORS,
    Parameters,
    Structure,
    changes_in_time,
    has_complex_sill,
    has_range,
    is_convolved,
    kernel_of,
    label_of,
)
from bayesgeo.covariance.time_kernels import TIME_ONLY
from bayesgeo.errors import InputError
from bayesgeo.records import given_fields

_FAMILY_OF_KEYWORD = {
    "shift": 'BMC(form="shifted")',
    "frequency": 'BMC(form="modulated")',
    "component_delay": "an LCCM",
}


@dataclass(frozen=True)
class Covariance(ABC):
    """A covariance model for named structures, as PyTensor graphs.

    The likelihood differentiates these graphs, and kriging evaluates them at posterior draws. They
    may depend only on the parameters that the family's priors declare, since those are what a fit keeps.

    Attributes
    ----------
    structures
        The scales of variation, each with a name of its own.
    rules
        What relations and indicators demand of every sill.
    pace
        If the last axis of every lag is time: the survey's spacing over its step in time. Otherwise None. No covariance
        depends on its value, which only guides the search for neighbours.
    """

    structures: Sequence[Structure]
    rules: Rules = field(default=Rules(), kw_only=True)
    pace: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for structure in self.structures:
            self._check_keywords(structure)
            self._check_complex_sill(structure)

    def _check_keywords(self, structure: Structure) -> None:
        for keyword, family in _FAMILY_OF_KEYWORD.items():
            if getattr(structure, keyword) is not None and keyword not in self.keywords:
                raise InputError(
                    f"{label_of(structure, keyword)} has a meaning only in {family}. Use that, or leave it out."
                )

    def _check_complex_sill(self, structure: Structure) -> None:
        is_bilinear = bool(self.keywords & {"shift", "frequency"})
        may_be_complex = is_bilinear and structure in self.spatial
        if has_complex_sill(structure) and not may_be_complex:
            raise InputError(
                f"{label_of(structure, 'sill')} is complex, which only a spatial structure of a BMC allows. "
                "Give a real matrix."
            )

    @property
    def keywords(self) -> set[str]:
        """The keywords of a structure that this family alone takes."""
        return set()

    @property
    def has_time(self) -> bool:
        return self.pace is not None

    @property
    def needing_time(self) -> list[Structure]:
        """The structures that have a meaning only if the samples have a time."""
        return [each for each in self.structures if changes_in_time(each) or isinstance(each, TIME_ONLY)]

    @property
    def lasting(self) -> list[Structure]:
        """In a model with time, the structures that do not change."""
        return [structure for structure in self.spatial if self.has_time and not changes_in_time(structure)]

    @property
    def lasting_terms(self) -> np.ndarray:
        """A mask of the terms that belong to those."""
        return np.array([structure in self.lasting for structure in self.structures])

    def map_axes(self, ndim: int) -> int:
        """How many of a model's axes lie in space."""
        return ndim - self.has_time

    def correlation(self, structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
        """One structure's correlation at the lags, before any delay."""
        evaluate = correlation.in_space_and_time if self.has_time else correlation.in_space
        return evaluate(structure, parameters, lags)

    @abstractmethod
    def parts(self, parameters: Parameters) -> TensorVariable:
        """The matrices M_t, split by structure, as (structures, terms, variables, variables).

        Entry u gives the covariance between the component of structure u and the variables.
        """

    @abstractmethod
    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        """The function k_t at the lags, for each term."""

    @property
    def parity(self) -> np.ndarray:
        """1 for each term that is even in the lag, and -1 for each odd one."""
        return np.ones(len(self.structures))

    @property
    def partners(self) -> np.ndarray:
        """(structures, terms): the structure whose component each entry of `parts` is a covariance with."""
        itself = np.arange(len(self.structures))
        return np.repeat(itself[:, None], len(self.parity), axis=1)

    @property
    def difference_step(self) -> float:
        """The step that stands for a derivative, as a fraction of the shortest range."""
        return 1e-4

    @property
    def names(self) -> list[str]:
        """The names of the structures."""
        return [str(structure.name) for structure in self.structures]

    @property
    def spatial(self) -> list[Structure]:
        """The structures other than the nugget."""
        return [structure for structure in self.structures if not isinstance(structure, Nugget)]

    @property
    def estimates_a_nugget(self) -> bool:
        """Whether there is a nugget whose sill is not fixed."""
        return any(
            isinstance(structure, Nugget) and not isinstance(structure.sill, tuple) for structure in self.structures
        )

    @property
    def ranged(self) -> list[Structure]:
        """The structures that have a range."""
        return [structure for structure in self.spatial if has_range(structure)]

    @property
    def unbounded(self) -> list[Structure]:
        """The structures whose variogram rises for ever."""
        return [structure for structure in self.structures if not kernel_of(structure).is_bounded]

    @property
    def delayed(self) -> list[Structure]:
        """The structures in which one variable follows another."""
        return [structure for structure in self.structures if structure.delay is not None]

    @property
    def convolved(self) -> list[Structure]:
        """The structures that each variable sees through a filter of its own."""
        return [structure for structure in self.structures if is_convolved(structure)]

    @property
    def separates_variables(self) -> bool:
        """Whether k_t depends on the variables, so that each needs sites of its own."""
        return bool(self.delayed or self.convolved)

    @property
    def is_isotropic(self) -> bool:
        """Whether the covariance depends on a lag's length alone."""
        return not (self.has_time or self.is_directional)

    @property
    def is_directional(self) -> bool:
        """Whether the covariance differs between directions in space. An estimated offset in time does not count."""
        for structure in self.structures:
            settings = given_fields(structure)
            if not settings.keys().isdisjoint([*ANISOTROPY, "velocity"]):
                return True
            if any(not is_along_time(structure, name) for name in VECTORS if name in settings):
                return True
        return False

    def check_bounded(self, wanted: str) -> None:
        """Refuse something that a model with an unbounded structure does not have."""
        if self.unbounded:
            name = self.unbounded[0].name
            raise InputError(f"The variogram {name!r} is unbounded, so this model does not have {wanted}.")
