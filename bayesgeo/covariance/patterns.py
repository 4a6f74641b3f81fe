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


@dataclass(frozen=True, repr=False)
class Pattern:
    """A sill that was given as a matrix of "free" and 0."""

    rows: tuple[tuple[str | int, ...], ...]

    @classmethod
    def read(cls, sill: Any, label: str) -> "Pattern | None":
        """The pattern, or None if the sill does not look like one."""
        cells = np.array(sill, object) if isinstance(sill, list | tuple | np.ndarray) else np.empty(0)
        free = np.vectorize(lambda cell: isinstance(cell, str) and cell == "free", otypes=[bool])(cells)
        if not free.any():
            return None
        if cells.shape != (len(cells),) * 2 or (free != free.T).any() or any(x not in (0, "0") for x in cells[~free]):
            raise InputError(f'{label} mixes "free" with other entries. Give a symmetric matrix of "free" and 0 only.')
        if free[~free.diagonal()].any():
            raise InputError(f"{label} has a variance of 0 beside a free cross sill. Make that whole row 0.")
        return cls(tuple(tuple("free" if each else 0 for each in row) for row in free))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def free(self) -> np.ndarray:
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
            allowed[slope.row] = allowed[:, slope.row] = False
        return allowed | np.eye(size, dtype=bool)

    def free(self, sill: Any, size: int, *, nugget: bool) -> np.ndarray:
        """Which entries of one structure's sill may differ from zero."""
        present = ~np.isin(np.arange(size), self.no_nugget if nugget else self.only_nugget)
        return self.links(size) & np.outer(present, present) & (sill.free if isinstance(sill, Pattern) else True)


def correlation_factor(name: str, free: np.ndarray) -> TensorVariable:
    """Declare a Cholesky factor with unit rows, whose correlations are zero wherever they are not `free`.

    Below a unit diagonal, each entry is either Gaussian or the one value that cancels a correlation.
    That reaches every positive definite matrix with those zeros.
    """
    size, wanted = len(free), np.tril(free, -1)
    if not wanted.any():
        return pt.constant(np.diag(free.diagonal().astype(float)))
    latent = np.float64(_LOADING_SPREAD) * pm.Normal(f"{name}_correlation_latent", shape=int(wanted.sum()))
    position, units, rows = np.cumsum(wanted).reshape(size, size) - 1, np.eye(size), list[TensorVariable]()
    for i in range(size):
        row = pt.constant(units[i])
        for j in range(i):
            if wanted[i, j]:
                row += latent[position[i, j]] * units[j]
            elif wanted[i, :j].any() and wanted[j].any():
                row -= (row @ rows[j]) * units[j]
        rows.append(row)
    factor = pt.stack(rows)
    return free.diagonal()[:, None] * factor / pt.sqrt(pt.square(factor).sum(axis=1))[:, None]


def block_mask(free: np.ndarray, label: str) -> np.ndarray:
    """The pattern as numbers, if it falls into blocks. Zeroing the rest then keeps any matrix positive definite."""
    if ((free.astype(int) @ free > 0) != free).any():
        raise InputError(
            f"{label} has zeros that do not split the variables into separate groups, which this family needs. "
            "Use LMC, or change the zeros."
        )
    return free.astype(float)
