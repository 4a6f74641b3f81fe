"""Geometric anisotropy: its parameters, their default priors, and the distance that they define."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import priors
from bayesgeo.covariance.lags import Lags, norm
from bayesgeo.covariance.settings import declare_setting
from bayesgeo.covariance.structure import ANISOTROPY, Parameters, Setting, Structure, is_estimated, label_of, name_of
from bayesgeo.errors import InputError, count
from bayesgeo.records import given_fields

_DEGREE = np.float64(np.pi / 180)
_DEFAULT_PRIORS: dict[str, priors.Prior] = {
    "ratio": priors.Beta(2, 1),
    "dip": priors.Normal(0, 30),
    "rake": priors.Normal(0, 30),
    "vertical_ratio": priors.LogNormal(0, 1.5),
}
_ELLIPSE_SPREAD = 0.75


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


def _period(chosen: dict[str, Setting]) -> int:
    """A half turn changes the signs of dip and rake, so it is a symmetry only if they allow it."""
    return 180 if all(chosen.get(name, 0) in (0, "free") for name in ("dip", "rake")) else 360


def declare(structure: Structure, ndim: int) -> dict[str, TensorVariable]:
    """Declare the anisotropy of a structure in the current PyMC model."""
    chosen, declared = settings(structure, ndim), {}
    level = not (chosen.get("dip") or chosen.get("rake"))
    if level and chosen.get("azimuth") == chosen.get("ratio") == "free":
        # A vector at twice the azimuth, of length -log(ratio), has no seam at 180 degrees and no
        # funnel at isotropy, where the azimuth loses its meaning.
        ellipse = _ELLIPSE_SPREAD * pm.Normal(name_of(structure, "ellipse_latent"), shape=2)
        # Chains are started at zero, where neither angle nor length has a derivative.
        north, east = ellipse[0] + np.float64(1e-9), ellipse[1]
        declared["azimuth"] = pt.arctan2(east, north) / (2 * _DEGREE)
        declared["ratio"] = pt.exp(-pt.sqrt(north**2 + east**2))
    # Wrapped round the circle, this normal is uniform to within 2%.
    defaults = {**_DEFAULT_PRIORS, "azimuth": priors.Normal(0, _period(chosen) / 2)}
    return {
        name_of(structure, name): (
            declared[name] if name in declared else declare_setting(name_of(structure, name), setting, defaults[name])
        )
        for name, setting in chosen.items()
    }


def unwrap(structure: Structure, ndim: int, draws: dict[str, np.ndarray]) -> None:
    """Move draws of a free azimuth next to their circular mean, so that summaries make sense."""
    chosen = settings(structure, ndim)
    if chosen.get("azimuth") != "free":
        return
    period, azimuth = _period(chosen), draws[name_of(structure, "azimuth")]
    centre = np.angle(np.exp(2j * np.pi * azimuth / period).mean()) * period / (2 * np.pi) % period
    turns = np.rint((azimuth - centre) / period)
    draws[name_of(structure, "azimuth")] = azimuth - period * turns
    for name in ("dip", "rake"):
        if period == 180 and chosen.get(name) == "free":
            draws[name_of(structure, name)] = draws[name_of(structure, name)] * (1 - 2 * (turns % 2))


def metric(structure: Structure, parameters: Parameters) -> TensorVariable:
    """The matrix that turns a lag to the structure's axes and stretches the short ones."""

    def sine_cosine(name: str) -> tuple[TensorVariable, TensorVariable]:
        angle = _DEGREE * parameters[name_of(structure, name)]
        return pt.sin(angle), pt.cos(angle)

    ratio, (sin, cos) = parameters[name_of(structure, "ratio")], sine_cosine("azimuth")
    if name_of(structure, "dip") not in parameters:
        return pt.stack([pt.stack([sin, cos]), pt.stack([-cos, sin]) / ratio])
    (rise, run), (bank, flat) = sine_cosine("dip"), sine_cosine("rake")
    ahead = pt.stack([sin * run, cos * run, rise])
    left = pt.stack([-cos, sin, pt.zeros(())])
    above = pt.stack([-sin * rise, -cos * rise, run])
    vertical_ratio = parameters[name_of(structure, "vertical_ratio")]
    return pt.stack([ahead, (flat * left + bank * above) / ratio, (flat * above - bank * left) / vertical_ratio])


def length(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The length of each lag, as the equivalent distance along the structure's long axis."""
    if name_of(structure, "ratio") not in parameters:
        return lags.length
    return norm(metric(structure, parameters) @ lags.vector)
