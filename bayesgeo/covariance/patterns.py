"""Sills with zeros in chosen places, and the links between variables that call for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.errors import InputError

_LOADING_SPREAD = 0.7
"""The prior deviation of a free entry in a Cholesky factor that has a unit diagonal."""


def _is_free(cell: object) -> bool:
    return isinstance(cell, str) and cell == "free"


@dataclass(frozen=True, repr=False)
class Pattern:
    """A sill that was given as a matrix of "free" and 0."""

    rows: tuple[tuple[str | int, ...], ...]

    @classmethod
    def read(cls, sill: Any, label: str) -> "Pattern | None":
        """The pattern, or None if the sill does not look like one."""
        if not isinstance(sill, list | tuple | np.ndarray):
            return None
        cells = np.array(sill, object)
        free = np.vectorize(_is_free, otypes=[bool])(cells)
        if not free.any():
            return None
        is_symmetric = cells.shape == (len(cells), len(cells)) and (free == free.T).all()
        # An array of text holds its zeros as "0".
        if not is_symmetric or any(cell not in (0, "0") for cell in cells[~free]):
            raise InputError(f'{label} mixes "free" with other entries. Give a symmetric matrix of "free" and 0 only.')
        if free[~free.diagonal()].any():
            raise InputError(f"{label} has a variance of 0 beside a free cross sill. Make that whole row 0.")
        return cls(tuple(tuple("free" if each else 0 for each in row) for row in free))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def free(self) -> np.ndarray:
        """Which entries are estimated."""
        return np.array(self.rows, object) == "free"

    def __repr__(self) -> str:
        return repr([list(row) for row in self.rows])


class Slope(NamedTuple):
    """Variable `row` is so many times variable `column`, plus a residual."""

    row: int
    column: int
    setting: Any


@dataclass(frozen=True, eq=False)
class Rules:
    """What a model demands of every sill. With slopes, that is the sill of the residuals.

    Attributes
    ----------
    slopes
        How each related variable depends on others.
    uncorrelated
        Variables that are uncorrelated with each other.
    alike
        Variables that share one variance.
    only_nugget, no_nugget
        Variables that are absent from the other structures, or from the nugget.
    proportional
        Whether all sills are multiples of one matrix.
    """

    slopes: Sequence[Slope] = ()
    uncorrelated: Sequence[int] = ()
    alike: Sequence[int] = ()
    only_nugget: Sequence[int] = ()
    no_nugget: Sequence[int] = ()
    proportional: bool = False

    def links(self, size: int) -> np.ndarray:
        """Which pairs of variables may correlate at all."""
        allowed = np.ones((size, size), bool)
        allowed[np.ix_(self.uncorrelated, self.uncorrelated)] = False
        for slope in self.slopes:
            allowed[slope.row, :] = False
            allowed[:, slope.row] = False
        return allowed | np.eye(size, dtype=bool)

    def free(self, sill: Any, size: int, *, nugget: bool) -> np.ndarray:
        """Which entries of one structure's sill may differ from zero."""
        absent = self.no_nugget if nugget else self.only_nugget
        present = ~np.isin(np.arange(size), absent)
        free = self.links(size) & np.outer(present, present)
        return free & sill.free if isinstance(sill, Pattern) else free


def correlation_factor(name: str, free: np.ndarray) -> TensorVariable:
    """Declare a Cholesky factor with unit rows, whose correlations are zero wherever they are not `free`.

    Below a unit diagonal, each entry is either Gaussian or the one value that cancels a correlation.
    That reaches every positive definite matrix with those zeros.
    """
    size = len(free)
    present = free.diagonal()
    estimated = np.tril(free, -1)
    if not estimated.any():
        return pt.constant(np.diag(present.astype(float)))
    loadings = np.float64(_LOADING_SPREAD) * pm.Normal(f"{name}_correlation_latent", shape=int(estimated.sum()))
    position_in_loadings = np.cumsum(estimated).reshape(size, size) - 1

    identity = np.eye(size)
    rows: list[TensorVariable] = []
    for variable in range(size):
        row = pt.constant(identity[variable])
        for earlier in range(variable):
            may_have_correlation = estimated[variable, :earlier].any() and estimated[earlier].any()
            if estimated[variable, earlier]:
                row += loadings[position_in_loadings[variable, earlier]] * identity[earlier]
            elif may_have_correlation:
                row -= (row @ rows[earlier]) * identity[earlier]
        rows.append(row)

    factor = pt.stack(rows)
    row_lengths = pt.sqrt(pt.square(factor).sum(axis=1))
    return present[:, None] * factor / row_lengths[:, None]


def block_mask(free: np.ndarray, label: str) -> np.ndarray:
    """The pattern as numbers, if it falls into blocks. Zeroing the rest then keeps any matrix positive definite."""
    linked_through_another = free.astype(int) @ free > 0
    if (linked_through_another != free).any():
        raise InputError(
            f"{label} has zeros that do not split the variables into separate groups, which this family needs. "
            "Use LMC, or change the zeros."
        )
    return free.astype(float)
