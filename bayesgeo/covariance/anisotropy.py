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

_PARAMETERS_BY_NDIM = {1: (), 2: ("azimuth", "ratio"), 3: ANISOTROPY}
_ISOTROPIC = {"azimuth": 0.0, "ratio": 1.0, "dip": 0.0, "rake": 0.0, "vertical_ratio": 1.0}


def settings(structure: Structure, ndim: int) -> dict[str, Setting]:
    """The setting of each angle and ratio, with what the user left out filled in. An isotropic structure has none."""
    given = {name: value for name, value in given_fields(structure).items() if name in ANISOTROPY}
    if not given:
        return {}
    parameters = _PARAMETERS_BY_NDIM[ndim]
    for name in given:
        if name not in parameters:
            raise InputError(
                f"{label_of(structure, name)} has no meaning with {count(ndim, 'coordinate')}. Leave it out."
            )

    # An angle does nothing without a ratio, so it brings an estimated one. Beside a dip or a vertical ratio, the
    # azimuth is taken for the direction of the dip.
    if "azimuth" in given and "vertical_ratio" not in given and "dip" not in given:
        given.setdefault("ratio", "free")
    if "dip" in given or "rake" in given:
        given.setdefault("vertical_ratio", "free")
    if is_estimated(given.get("ratio")):
        given.setdefault("azimuth", "free")
    return {name: given.get(name, _ISOTROPIC[name]) for name in parameters}


def period_of(chosen: dict[str, Setting]) -> int:
    """The turn of the azimuth, in degrees, after which the model is the same again.

    A half turn changes the signs of dip and rake, so it is a symmetry only if they allow it.
    """
    tilts_can_reverse = all(chosen.get(name, 0) in (0, "free") for name in ("dip", "rake"))
    return 180 if tilts_can_reverse else 360


def has_free_ellipse(chosen: Mapping[str, Setting]) -> bool:
    """Whether azimuth and ratio are both under the default prior, in a structure that lies level."""
    is_level = not (chosen.get("dip") or chosen.get("rake"))
    return is_level and chosen.get("azimuth") == chosen.get("ratio") == "free"


def unwrap(structure: Structure, ndim: int, draws: dict[str, np.ndarray]) -> None:
    """Move draws of a free azimuth next to their circular mean, so that summaries make sense."""
    chosen = settings(structure, ndim)
    if chosen.get("azimuth") != "free":
        return
    period = period_of(chosen)
    azimuth = draws[name_of(structure, "azimuth")]
    mean_phase = np.angle(np.exp(2j * np.pi * azimuth / period).mean())
    circular_mean = mean_phase * period / (2 * np.pi) % period
    turns = np.rint((azimuth - circular_mean) / period)
    draws[name_of(structure, "azimuth")] = azimuth - period * turns

    if period == 180:
        # Each half turn reverses the dip and the rake.
        signs = 1 - 2 * (turns % 2)
        for tilt in ("dip", "rake"):
            if chosen.get(tilt) == "free":
                draws[name_of(structure, tilt)] = draws[name_of(structure, tilt)] * signs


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

    sin_dip, cos_dip = sine_and_cosine("dip")
    sin_rake, cos_rake = sine_and_cosine("rake")
    ahead = library.stack([east * cos_dip, north * cos_dip, sin_dip])
    right = library.stack([north, -east, library.zeros(())])
    above = library.stack([-east * sin_dip, -north * sin_dip, cos_dip])
    across = (cos_rake * right - sin_rake * above) / ratio
    upward = (cos_rake * above + sin_rake * right) / values.get("vertical_ratio", 1.0)
    return library.stack([across, ahead, upward])


def values_of(structure: Structure, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A structure's angles and ratios, from a model's parameters. An isotropic one has none."""
    if all(getattr(structure, name) is None for name in ANISOTROPY):
        return {}
    return {name: parameters[name_of(structure, name)] for name in ANISOTROPY if name_of(structure, name) in parameters}


def metric(structure: Structure, parameters: Parameters) -> TensorVariable:
    """The `metric_matrix` of an anisotropic structure, as a graph."""
    values = values_of(structure, parameters)
    ndim = 3 if "dip" in values else 2
    return metric_matrix(values, ndim, pt)


def length(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The length of each lag, as the equivalent distance along the structure's long axis."""
    if name_of(structure, "ratio") not in parameters:
        return lags.length
    return norm(metric(structure, parameters) @ lags.vector)
