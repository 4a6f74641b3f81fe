"""Priors for ranges, which keep structures of one kind from swapping places."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.priors import Prior, declare_prior
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Parameters, Structure, kernel_of, name_of

_STEP_SHAPE = 6.0
"""The shape of the gamma prior for the step from one log range to the next."""

_LEAST_SPAN = 4.0
"""However small the survey, the longest plausible range is this many times the shortest."""


def declare(structures: Sequence[Structure], anisotropy: Parameters, scales: Scales) -> dict[str, TensorVariable]:
    """Declare ranges. Structures of one kind under one prior rise in the order listed."""
    declared = {}
    for group in _interchangeable_groups(structures):
        setting = group[0].range
        if isinstance(setting, float):
            ranges = [pt.constant(np.float64(setting)) for _ in group]
        elif isinstance(setting, Prior):
            ranges = _sorted_ranges(group, setting)
        else:
            ranges = _default_ranges(group, anisotropy, scales)
        for structure, value in zip(group, ranges, strict=True):
            declared[name_of(structure, "range")] = value
    return declared


def _interchangeable_groups(structures: Sequence[Structure]) -> list[list[Structure]]:
    """The structures, grouped by their kind, their shape and the setting of their range."""
    groups = defaultdict(list)
    for structure in structures:
        shape = tuple(getattr(structure, name) for name in kernel_of(structure).shape_priors)
        groups[type(structure), shape, structure.range or "free"].append(structure)
    return list(groups.values())


def _sorted_ranges(group: Sequence[Structure], prior: Prior) -> list[TensorVariable]:
    """Independent draws from the user's prior, shortest first."""
    drawn = declare_prior(prior, name_of(group[0], "range"), (len(group),))
    order = pt.argsort(drawn) if len(group) > 1 else [0]
    return [drawn[order[index]] for index in range(len(group))]


def _default_ranges(group: Sequence[Structure], anisotropy: Parameters, scales: Scales) -> list[TensorVariable]:
    """Spread ranges evenly, on a log scale, from half the short lag to the survey's extent.

    Each structure measures that span in its own metric. The prior is on the geometric mean of its two ranges on the
    map, which is what data pin down.
    """
    ranges = []
    for structure, position in zip(group, _declare_positions(group), strict=True):
        lengths = scales.lengths(structure)
        shortest = lengths.short_lag / 2
        log_span = np.log(max(lengths.extent / shortest, _LEAST_SPAN))
        mean_range = pt.exp(np.log(shortest) + log_span * position)
        ratio = anisotropy.get(name_of(structure, "ratio"), np.float64(1))
        ranges.append(mean_range / pt.sqrt(ratio))
    return ranges


def _declare_positions(group: Sequence[Structure]) -> list[TensorVariable]:
    """How far along the span each range lies, where 0 and 1 are its ends.

    Each lies further than the one before. The step's density vanishes at zero, where two structures could not be
    told apart.
    """
    number = len(group)
    first = pm.Normal(name_of(group[0], "range_latent"))
    positions = [np.float64(0.5 / number) + first / np.float64(2 * number + 2)]
    for structure in group[1:]:
        step = pm.Gamma(name_of(structure, "range_latent"), _STEP_SHAPE, _STEP_SHAPE)
        positions.append(positions[-1] + step / np.float64(number))
    return positions
