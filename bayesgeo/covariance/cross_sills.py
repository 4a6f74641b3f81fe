"""Checks on the sills between two structures that a user gives to an LCCM."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesgeo.covariance.numbers import as_numbers, frozen
from bayesgeo.covariance.priors import LKJ
from bayesgeo.covariance.sills import as_matrix, repaired
from bayesgeo.covariance.structure import Structure, has_fixed_sill
from bayesgeo.errors import InputError, check_choice, listing

type Cross = str | float | LKJ | Mapping[Any, Any]


def checked_cross(cross: Cross, names: list[str]) -> Cross:
    """Check the `cross` argument, given the names of the structures that can be correlated.

    Fixed matrices come back under "first/second", in the order of `names`. A 0 comes back as no matrices.
    """
    if isinstance(cross, Mapping):
        return _checked_matrices(cross, names)
    if isinstance(cross, LKJ) and cross.sd is None:
        return cross
    if isinstance(cross, str) and cross == "free":
        return cross
    if isinstance(cross, int | float) and cross == 0:
        return {}
    raise InputError(f'cross={cross!r} cannot be used. Give "free", LKJ(eta), 0, or {{"first/second": matrix}}.')


def _checked_matrices(cross: Mapping[Any, Any], names: list[str]) -> dict[str, Any]:
    matrices: dict[str, Any] = {}
    for given_key, given in cross.items():
        key, matrix = _checked_matrix(given_key, given, names)
        if key in matrices and not _are_equal(matrices[key], matrix):
            raise InputError(f"cross gives two different matrices for {key}. Give each pair of structures once.")
        matrices[key] = matrix
    return matrices


def _are_equal(first: Any, second: Any) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-9, atol=0)


def _checked_matrix(key: Any, given: Any, names: list[str]) -> tuple[str, Any]:
    """One fixed cross sill and its key, with the earlier structure down the rows."""
    pair = key.split("/") if isinstance(key, str) else list(np.ravel(key))
    matrix = as_numbers(given)
    names_two_structures = len(pair) == 2 and pair[0] != pair[1]
    if not names_two_structures or matrix is None or np.iscomplexobj(matrix):
        raise InputError(f'cross cannot use {key!r}: {given!r}. Give {{"first/second": matrix}}.')
    for name in pair:
        check_choice("structure that can be correlated named", name, names)
    ordered = sorted(pair, key=names.index)
    if ordered != pair:
        matrix = matrix.T
    return "/".join(ordered), frozen(np.atleast_2d(matrix))


def joint_sill(structures: Sequence[Structure], cross_sills: Mapping[str, Any]) -> np.ndarray:
    """All the sills and cross sills, checked and repaired, as (structures, variables, structures, variables)."""
    estimated = [structure.name for structure in structures if not has_fixed_sill(structure)]
    if estimated:
        raise InputError(f"Fixed cross sills need fixed sills. Fix those of {listing(estimated)}, or leave out cross.")

    names = [structure.name for structure in structures]
    size = len(structures[0].sill)
    own_sills = {f"{structure.name}/{structure.name}": structure.sill for structure in structures}
    joint = np.zeros((len(names), size, len(names), size))
    for key, block in {**own_sills, **cross_sills}.items():
        if np.shape(block) != (size, size):
            raise InputError(f"The matrix for {key} has shape {np.shape(block)}. Give {size} x {size} for all.")
        first, second = map(names.index, key.split("/"))
        joint[second, :, first] = np.transpose(block)
        joint[first, :, second] = block

    checked = as_matrix(joint.reshape(len(names) * size, -1), "The matrix of all sills and cross sills")
    return repaired(checked).reshape(joint.shape)
