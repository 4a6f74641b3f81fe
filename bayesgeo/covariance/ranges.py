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
    map, which is what data pin down. Each lies a step further along than the one before. A step's density vanishes at
    zero, where two structures could not be told apart.
    """
    number = len(group)
    first = pm.Normal(name_of(group[0], "range_latent"))
    steps = [pm.Gamma(name_of(structure, "range_latent"), _STEP_SHAPE, _STEP_SHAPE) for structure in group[1:]]
    ranges = []
    for rank, structure in enumerate(group):
        lengths = scales.lengths(structure)
        shortest = lengths.short_lag / 2
        log_span = np.log(max(lengths.extent / shortest, _LEAST_SPAN))
        gap = log_span / number
        log_range = np.log(shortest) + gap / 2 + log_span / (2 * number + 2) * first
        for step in steps[:rank]:
            log_range = log_range + gap * step
        ratio = anisotropy.get(name_of(structure, "ratio"), np.float64(1))
        ranges.append(pt.exp(log_range) / pt.sqrt(ratio))
    return ranges
