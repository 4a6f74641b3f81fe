"""The first of a family's jobs: evaluating C_ij(h) = sum_t M_t[i, j] k_t(h)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.kernels import Nugget
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.patterns import Rules
from bayesgeo.covariance.structure import ANISOTROPY, VECTORS, Parameters, Structure, kernel_of, label_of
from bayesgeo.errors import InputError
from bayesgeo.records import given_fields

_HOMES = {"shift": 'BMC(form="shifted")', "frequency": 'BMC(form="modulated")', "component_delay": "an LCCM"}


@dataclass(frozen=True)
class Covariance(ABC):
    """A covariance model for named structures, as PyTensor graphs.

    The likelihood differentiates these graphs, and kriging evaluates them at posterior draws. They
    may depend only on the parameters that the family's priors declare, since those are what a fit keeps.
    """

    structures: Sequence[Structure]
    rules: Rules = field(default=Rules(), kw_only=True)

    def __post_init__(self) -> None:
        for structure in self.structures:
            for keyword, home in _HOMES.items():
                if getattr(structure, keyword) is not None and keyword not in self.keywords:
                    raise InputError(
                        f"{label_of(structure, keyword)} has a meaning only in {home}. Use that, or leave it out."
                    )
            hermitian = structure in self.spatial and self.keywords & {"shift", "frequency"}
            if isinstance(structure.sill, tuple) and np.iscomplexobj(structure.sill) and not hermitian:
                raise InputError(
                    f"{label_of(structure, 'sill')} is complex, which only a spatial structure of a BMC allows. "
                    "Give a real matrix."
                )

    @property
    def keywords(self) -> set[str]:
        """The keywords of a structure that this family alone takes."""
        return set()

    @abstractmethod
    def parts(self, parameters: Parameters) -> TensorVariable:
        """M by structure, as (structures, terms, variables, variables).

        Entry u gives the covariance between the component of structure u and the variables.
        """

    @abstractmethod
    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        """k_t at the lags, for each term."""

    @property
    def parity(self) -> np.ndarray:
        """1 for each even term, and -1 for each odd one."""
        return np.ones(len(self.structures))

    @property
    def names(self) -> list[str]:
        return [str(structure.name) for structure in self.structures]

    @property
    def spatial(self) -> list[Structure]:
        """The structures other than the nugget."""
        return [s for s in self.structures if not isinstance(s, Nugget)]

    @property
    def ranged(self) -> list[Structure]:
        return [structure for structure in self.spatial if kernel_of(structure).is_bounded]

    @property
    def unbounded(self) -> list[Structure]:
        return [structure for structure in self.structures if not kernel_of(structure).is_bounded]

    def check_bounded(self, wanted: str) -> None:
        """Refuse something that a model with an unbounded structure does not have."""
        for structure in self.unbounded:
            raise InputError(f"The variogram {structure.name!r} is unbounded, so this model does not have {wanted}.")

    @property
    def partners(self) -> np.ndarray:
        """(structures, terms): the structure whose component each entry of `parts` is a covariance with."""
        return np.repeat(np.arange(len(self.structures))[:, None], len(self.parity), axis=1)

    @property
    def difference_step(self) -> float:
        """The step that stands for a derivative, as a fraction of the shortest range."""
        return 1e-4

    @property
    def delayed(self) -> list[Structure]:
        return [structure for structure in self.structures if structure.delay is not None]

    @property
    def separates_variables(self) -> bool:
        """Whether `k` depends on the variables, so that each needs sites of its own."""
        return bool(self.delayed)

    @property
    def is_isotropic(self) -> bool:
        """Whether the covariance depends on a lag's length alone."""
        return not any(given_fields(structure).keys() & {*ANISOTROPY, *VECTORS} for structure in self.structures)
