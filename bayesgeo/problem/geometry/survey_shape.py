"""The coordinates in which a structure is expected to be isotropic, before any value is seen.

What the user fixed of its anisotropy is taken as it is. An estimated ratio is expected to follow the survey: along
each axis, ranges that can be measured lie between the spacing of the sites and their extent, so the geometric mean
of those two sets that axis's scale. Stretching an axis then stretches the prior with it.
"""

from collections.abc import Mapping

import numpy as np

from bayesgeo.covariance.anisotropy import has_free_ellipse, metric_matrix
from bayesgeo.covariance.scales import Lengths
from bayesgeo.covariance.structure import Setting, is_estimated
from bayesgeo.problem.geometry import spacing

_FLAT = 1e-7
"""Sites that spread less than this, as a fraction of their widest spread, lie on a line."""

_NORTH = np.array([0.0, 1.0])
_UP = np.array([0.0, 0.0, 1.0])


def survey_lengths(settings: Mapping[str, Setting], places: np.ndarray) -> Lengths:
    """The lengths for a structure with these `anisotropy.settings`, from the distinct places of a survey."""
    ndim = places.shape[1]
    angles = {name: settings[name] for name in ("azimuth", "dip", "rake") if isinstance(settings.get(name), float)}
    rotation = metric_matrix(angles, ndim)
    # From one of the places first, or the mean's rounding would pass for a spread.
    offsets = places - places[0]
    turned = (offsets - offsets.mean(axis=0)) @ rotation.T

    stretch = np.eye(ndim)
    stretch[:2, :2], survey_ratio = _map_stretch(settings, turned)
    thickness = 1.0
    if ndim == 3:
        thickness = _thickness(settings, stretch[:2, :2], turned)
        stretch[2, 2] = 1 / thickness

    stretched = turned @ stretch.T
    short_lag = spacing.short_lag(stretched)
    extent = spacing.extent(stretched)
    if ndim == 3 and is_estimated(settings["vertical_ratio"]) and _has_depth(stretched):
        _, short_lag = spacing.directional_spacings(stretched, _UP)
        extent = spacing.extent(stretched[:, :2])
    elif ndim == 2 and is_estimated(settings["ratio"]) and _has_width(stretched):
        along, across = spacing.directional_spacings(stretched, spacing.densest_direction(stretched))
        short_lag = float(np.sqrt(along * across))
    return Lengths(stretch @ rotation, short_lag, extent, survey_ratio, thickness)


def _has_width(points: np.ndarray) -> bool:
    """Whether centred points spread over the map, and not along a line."""
    spreads = np.linalg.svd(points[:, :2], compute_uv=False)
    return len(points) > 2 and spreads[-1] > _FLAT * spreads[0]


def _has_depth(points: np.ndarray) -> bool:
    """Whether centred points spread both vertically and over the map."""
    on_map = np.abs(points[:, :2]).max()
    vertically = np.abs(points[:, 2]).max()
    return len(points) > 2 and min(on_map, vertically) > 1e-12 * max(on_map, vertically)


def _squeeze(ratio: float) -> np.ndarray:
    """The area-preserving stretch that undoes a ratio of the first axis to the second."""
    return np.diag([ratio**-0.5, ratio**0.5])


def _map_stretch(settings: Mapping[str, Setting], turned: np.ndarray) -> tuple[np.ndarray, float]:
    """The stretch of the first two axes, and the survey's ratio under a fixed azimuth."""
    ratio = settings["ratio"]
    has_fixed_azimuth = isinstance(settings["azimuth"], float)
    if isinstance(ratio, float):
        return _squeeze(ratio if has_fixed_azimuth else 1.0), 1.0
    if not _has_width(turned):
        return np.eye(2), 1.0

    on_map = turned[:, :2]
    # An inclined hole is dense along its trace on the map, which says nothing about the spacing there.
    heeds_spacing = turned.shape[1] == 2
    if has_fixed_azimuth:
        across, along = on_map.std(axis=0)
        ratio = across / along
        if heeds_spacing:
            ratio *= _spacing_ratio(on_map @ _squeeze(ratio), _NORTH)
        return _squeeze(min(ratio, 1.0)), ratio
    if not has_free_ellipse(settings):
        return np.eye(2), 1.0

    _, spreads, axes = np.linalg.svd(on_map, full_matrices=False)
    stretch = _squeeze(spreads[0] / spreads[1]) @ axes
    if heeds_spacing:
        rounded = on_map @ stretch.T
        east, north = dense = spacing.densest_direction(rounded)
        stretch = _squeeze(_spacing_ratio(rounded, dense)) @ np.array([[north, -east], dense]) @ stretch
    return stretch, 1.0


def _spacing_ratio(points: np.ndarray, axis: np.ndarray) -> float:
    """What the spacing adds to the ratio across an axis, where the extents are already equal."""
    along, across = spacing.directional_spacings(points, axis)
    return float(np.sqrt(across / along))


def _thickness(settings: Mapping[str, Setting], map_stretch: np.ndarray, turned: np.ndarray) -> float:
    """The vertical length that is expected to count as much as a unit on the stretched map."""
    vertical_ratio = settings["vertical_ratio"]
    if isinstance(vertical_ratio, float):
        ratio = settings["ratio"] if isinstance(settings["ratio"], float) else 1 / np.linalg.cond(map_stretch)
        return float(vertical_ratio / np.sqrt(ratio))
    if not _has_depth(turned):
        return 1.0
    on_map = turned[:, :2] @ map_stretch.T
    by_extent = turned[:, 2].std() / np.sqrt(on_map.var(axis=0).mean())
    rounded = np.column_stack([on_map, turned[:, 2] / by_extent])
    return float(by_extent / _spacing_ratio(rounded, _UP))
