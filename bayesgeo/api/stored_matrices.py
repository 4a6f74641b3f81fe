"""Draws of large matrices, stored without the entries that follow from others. See docs/file-formats.md.

A sill follows from its lower triangle, and a correlation matrix from its sill, but only to within rounding. So each is
stored with its *remainder*: by how many floating-point numbers each entry lies from the one that is worked out. That
takes only operations whose results IEEE 754 fixes, so every machine gets back the same bits.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from bayesgeo.analysis.matrices import PAIR

_MOST_PLAIN_VARIABLES = 8
"""Smaller matrices take little room. They are stored as they are, for other programs to read."""

_DIMS = ("chain", "draw", *PAIR)
_TRIANGLE_DIMS = ("chain", "draw", "triangle")


def pack(group: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Return the group with its large matrices packed, and the names of those."""
    if not _has_room_for_packing(group):
        return group, []
    fields: dict[Hashable, xr.Variable] = {}
    packed = []
    for name in group.data_vars:
        parts = _parts_of(str(name), group)
        fields |= parts or {name: group.variables[name]}
        if parts:
            packed.append(str(name))
    return xr.Dataset(fields, group.coords, group.attrs), packed


def unpack(group: xr.Dataset, packed: Sequence[str]) -> xr.Dataset:
    """Undo `pack`. The fields come back in their first order."""
    if not packed:
        return group
    fields = {name: group.variables[name] for name in group.data_vars}
    sills = [name for name in packed if name.endswith("_sill")]
    correlations = [name for name in packed if name not in sills]
    for name in sills:
        triangle = fields.pop(f"{name}.triangle").to_numpy()
        fields[name] = _restored(_mirrored(triangle, group.sizes["variate"]), group[f"{name}.remainder"])
    for name in correlations:
        fields[name] = _restored(_correlations(fields[_sill_name(name)].to_numpy()), group[f"{name}.remainder"])

    matrix_of = {f"{name}.remainder": name for name in packed}
    order = [matrix_of.get(str(name), name) for name in group.data_vars if name in fields]
    return xr.Dataset({name: fields[name] for name in order}, group.coords, group.attrs)


def _has_room_for_packing(group: xr.Dataset) -> bool:
    """Whether a group has many variables, and no use of its own for the names that packing takes."""
    size = group.sizes.get("variate", 0)
    is_large = size > _MOST_PLAIN_VARIABLES and group.sizes.get("variate2") == size
    names = [str(name) for name in (*group.variables, *group.dims)]
    return is_large and not any(name == "triangle" or name.endswith((".triangle", ".remainder")) for name in names)


def _parts_of(name: str, group: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """What stands for a field in the file. There is nothing for a field that does not follow from less."""
    if not _holds_matrices(name, group):
        return {}
    matrices = group[name].to_numpy()
    size = matrices.shape[-1]
    parts: dict[Hashable, xr.Variable] = {}
    if name.endswith("_sill"):
        triangle = matrices[..., *np.tril_indices(size)]
        parts[f"{name}.triangle"] = xr.Variable(_TRIANGLE_DIMS, triangle)
        expected = _mirrored(triangle, size)
    elif name.endswith("_correlation") and _holds_matrices(_sill_name(name), group):
        expected = _correlations(group[_sill_name(name)].to_numpy())
    else:
        return {}

    remainder = matrices.view(np.int64) - expected.view(np.int64)
    in_one_byte = remainder.astype(np.int8)
    if not np.array_equal(in_one_byte, remainder):
        return {}
    return parts | {f"{name}.remainder": xr.Variable(_DIMS, in_one_byte)}


def _holds_matrices(name: str, group: xr.Dataset) -> bool:
    """Whether a field is draws of a matrix as a fit makes them, with nothing that a user has added."""
    if name not in group.data_vars:
        return False
    field = group[name]
    return field.dims == _DIMS and field.dtype == np.float64 and not field.attrs and bool(np.isfinite(field).all())


def _sill_name(correlation_name: str) -> str:
    return correlation_name.removesuffix("_correlation") + "_sill"


def _mirrored(triangle: np.ndarray, size: int) -> np.ndarray:
    """The symmetric matrices whose lower triangles lie, row after row, along the last axis."""
    rows, columns = np.tril_indices(size)
    place = np.empty((size, size), int)
    place[rows, columns] = np.arange(len(rows))
    place[columns, rows] = np.arange(len(rows))
    return np.take(triangle, place, axis=-1)


def _correlations(sills: np.ndarray) -> np.ndarray:
    """The format's own rule, which must never change. A variable with no variance correlates with no other."""
    sd = np.sqrt(np.maximum(np.diagonal(sills, axis1=-2, axis2=-1), 1e-300))
    with np.errstate(over="ignore"):
        correlations = sills / (sd[..., :, None] * sd[..., None, :])
    return np.where(np.eye(sills.shape[-1]), 1.0, correlations)


def _restored(expected: np.ndarray, remainder: xr.DataArray) -> xr.Variable:
    bits = expected.view(np.int64) + remainder.to_numpy()
    return xr.Variable(_DIMS, bits.view(np.float64))
