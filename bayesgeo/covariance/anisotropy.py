"""Geometric anisotropy: its parameters, and the distance that they define."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.lags import Lags, norm
from bayesgeo.covariance.structure import ANISOTROPY, Parameters, Setting, Structure, is_estimated, label_of, name_of
from bayesgeo.errors import InputError, count
from bayesgeo.records import given_fields

DEGREE = np.float64(np.pi / 180)


def settings(structure: Structure, ndim: int) -> dict[str, Setting]:
    """Fill in what the user left out. An isotropic structure gives nothing."""
    given = {name: value for name, value in given_fields(structure).items() if name in ANISOTROPY}
    allowed = ANISOTROPY[: {1: 0, 2: 2, 3: 5}[ndim]]
    for name in given:
        if name not in allowed:
            raise InputError(
                f"{label_of(structure, name)} has no meaning with {count(ndim, 'coordinate')}. Leave it out."
            )
    if not given:
        return {}
    if "azimuth" in given and not given.keys() & {"vertical_ratio", "dip"}:
        given.setdefault("ratio", "free")
    if given.keys() & {"dip", "rake"}:
        given.setdefault("vertical_ratio", "free")
    if is_estimated(given.get("ratio")):
        given.setdefault("azimuth", "free")
    return {name: given.get(name, 1.0 if name.endswith("ratio") else 0.0) for name in allowed}


def period_of(chosen: dict[str, Setting]) -> int:
    """A half turn changes the signs of dip and rake, so it is a symmetry only if they allow it."""
    return 180 if all(chosen.get(name, 0) in (0, "free") for name in ("dip", "rake")) else 360


def has_free_ellipse(chosen: Mapping[str, Setting]) -> bool:
    """Whether azimuth and ratio are both under the default prior, in a structure that lies level."""
    is_level = not (chosen.get("dip") or chosen.get("rake"))
    return is_level and chosen.get("azimuth") == chosen.get("ratio") == "free"


def unwrap(structure: Structure, ndim: int, draws: dict[str, np.ndarray]) -> None:
    """Move draws of a free azimuth next to their circular mean, so that summaries make sense."""
    chosen = settings(structure, ndim)
    if chosen.get("azimuth") != "free":
        return
    period, azimuth = period_of(chosen), draws[name_of(structure, "azimuth")]
    centre = np.angle(np.exp(2j * np.pi * azimuth / period).mean()) * period / (2 * np.pi) % period
    turns = np.rint((azimuth - centre) / period)
    draws[name_of(structure, "azimuth")] = azimuth - period * turns
    for name in ("dip", "rake"):
        if period == 180 and chosen.get(name) == "free":
            draws[name_of(structure, name)] = draws[name_of(structure, name)] * (1 - 2 * (turns % 2))


def metric_matrix(values: Mapping[str, Any], ndim: int, library: Any = np) -> Any:
    """The matrix that turns a lag to an ellipsoid's axes and stretches the short ones to the long one's length.

    Its rows point to the right of the long axis, along it, and above it, so it is diagonal when all angles are zero.
    `values` holds angles and ratios by name, as numbers for NumPy or as variables for `pytensor.tensor`.
    """
    if ndim == 1:
        return np.eye(1)

    def sine_and_cosine(name: str) -> tuple[Any, Any]:
        angle = DEGREE * values.get(name, 0.0)
        return library.sin(angle), library.cos(angle)

    ratio = values.get("ratio", 1.0)
    east, north = sine_and_cosine("azimuth")
    if ndim == 2:
        return library.stack([library.stack([north, -east]) / ratio, library.stack([east, north])])

    rise, run = sine_and_cosine("dip")
    bank, level = sine_and_cosine("rake")
    ahead = library.stack([east * run, north * run, rise])
    right = library.stack([north, -east, library.zeros(())])
    above = library.stack([-east * rise, -north * rise, run])
    across = (level * right - bank * above) / ratio
    upward = (level * above + bank * right) / values.get("vertical_ratio", 1.0)
    return library.stack([across, ahead, upward])


def values_of(structure: Structure, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A structure's angles and ratios, from a model's parameters. An isotropic one has none."""
    return {name: parameters[name_of(structure, name)] for name in ANISOTROPY if name_of(structure, name) in parameters}


def metric(structure: Structure, parameters: Parameters) -> TensorVariable:
    """The `metric_matrix` of an anisotropic structure, as a graph."""
    values = values_of(structure, parameters)
    return metric_matrix(values, 3 if "dip" in values else 2, pt)


def length(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The length of each lag, as the equivalent distance along the structure's long axis."""
    if name_of(structure, "ratio") not in parameters:
        return lags.length
    return norm(metric(structure, parameters) @ lags.vector)
