"""Priors for ranges and durations, which keep structures of one kind from swapping places."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import helmert

from bayesgeo.covariance.priors import Prior, declare_prior
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.settings import fixed_by_variable
from bayesgeo.covariance.structure import EACH, Parameters, Structure, changes_in_time, has_range, kernel_of, name_of

_STEP_SHAPE = 6.0
"""The shape of the gamma prior for the step from one log range to the next."""

_LEAST_SPAN = 4.0
"""However small the survey, the longest plausible range is this many times the shortest."""

_BEYOND_THE_SURVEY = 20.0
"""A field that is seen anew many times can show a range of so many times the survey's extent."""

_SPREAD_BETWEEN_VARIABLES = 0.8
"""The prior deviation of one variable's log range about that of its structure."""


def declare(structures: Sequence[Structure], anisotropy: Parameters, scales: Scales) -> dict[str, TensorVariable]:
    """Declare ranges. Structures of one kind under one prior rise in the order listed."""
    declared = {}
    for group in _interchangeable_groups(structures):
        for structure, value in zip(group, _declare_group(group, "range", anisotropy, scales), strict=True):
            name = name_of(structure, "range")
            declared[name] = _for_each_variable(name, value, scales.size) if structure.range == EACH else value
    return declared


def declare_durations(structures: Sequence[Structure], scales: Scales) -> dict[str, TensorVariable]:
    """Declare durations. They rise in the order listed only where no estimated range tells the structures apart."""
    fading = [structure for structure in structures if structure.duration is not None]
    with_free_range = [each for each in fading if has_range(each) and not isinstance(each.range, float | tuple)]
    others = [structure for structure in fading if structure not in with_free_range]
    declared = {}
    for group in [*([structure] for structure in with_free_range), *_interchangeable_groups(others)]:
        for structure, value in zip(group, _declare_group(group, "duration", {}, scales), strict=True):
            declared[name_of(structure, "duration")] = value
    return declared


def _interchangeable_groups(structures: Sequence[Structure]) -> list[list[Structure]]:
    """The structures, grouped by their kind, their shape, their part in time and the setting of their range."""
    groups = defaultdict(list)
    for structure in structures:
        shape = tuple(getattr(structure, name) for name in kernel_of(structure).shape_priors)
        in_time = structure.duration, structure.velocity is None, structure.in_time
        groups[type(structure), shape, in_time, structure.range or "free"].append(structure)
    return list(groups.values())


def _declare_group(
    group: Sequence[Structure], parameter: str, anisotropy: Parameters, scales: Scales
) -> list[TensorVariable]:
    setting = getattr(group[0], parameter)
    if isinstance(setting, float):
        return [pt.constant(np.float64(setting)) for _ in group]
    if isinstance(setting, tuple):
        return [fixed_by_variable(structure, parameter, scales.size) for structure in group]
    if isinstance(setting, Prior):
        return _sorted_draws(group, parameter, setting)
    return _default_ranges(group, parameter, anisotropy, scales)


def _sorted_draws(group: Sequence[Structure], parameter: str, prior: Prior) -> list[TensorVariable]:
    """Independent draws from the user's prior, shortest first."""
    drawn = declare_prior(prior, name_of(group[0], parameter), (len(group),))
    order = pt.argsort(drawn) if len(group) > 1 else [0]
    return [drawn[order[index]] for index in range(len(group))]


def _plausible(structure: Structure, parameter: str, scales: Scales) -> tuple[float, float]:
    """The shortest and the longest range, or duration, that the survey can show."""
    if parameter == "duration":
        return scales.durations.short_lag / 2, scales.durations.extent
    lengths = scales.lengths(structure)
    return lengths.short_lag / 2, lengths.extent * (_BEYOND_THE_SURVEY if changes_in_time(structure) else 1)


def _default_ranges(
    group: Sequence[Structure], parameter: str, anisotropy: Parameters, scales: Scales
) -> list[TensorVariable]:
    """Spread ranges evenly, on a log scale, over those that are plausible.

    Each structure measures that span in its own metric. The prior is on the geometric mean of its two ranges on the
    map, which is what data pin down. Each lies a step further along than the one before. A step's density vanishes at
    zero, where two structures could not be told apart.
    """
    number = len(group)
    latent = f"{parameter}_latent"
    first = pm.Normal(name_of(group[0], latent))
    steps = [pm.Gamma(name_of(structure, latent), _STEP_SHAPE, _STEP_SHAPE) for structure in group[1:]]
    ranges = []
    for rank, structure in enumerate(group):
        shortest, longest = _plausible(structure, parameter, scales)
        log_span = np.log(max(longest / shortest, _LEAST_SPAN))
        gap = log_span / number
        log_range = np.log(shortest) + gap / 2 + log_span / (2 * number + 2) * first
        for step in steps[:rank]:
            log_range = log_range + gap * step
        ratio = anisotropy.get(name_of(structure, "ratio"), np.float64(1))
        ranges.append(pt.exp(log_range) / pt.sqrt(ratio))
    return ranges


def _for_each_variable(name: str, common: TensorVariable, size: int) -> TensorVariable:
    """Ranges whose geometric mean is the `common` one."""
    if size == 1:
        return common[None]
    contrasts = pm.Normal(f"{name}_by_variable_latent", shape=size - 1)
    return common * pt.exp(contrasts @ (_SPREAD_BETWEEN_VARIABLES * helmert(size)))
