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

_GAP_SHAPE = 6.0


def _default_ranges(like: Sequence[Structure], scales: Scales) -> list[TensorVariable]:
    """Spread ranges evenly, on a log scale, from half the short lag to the survey's extent.

    Each lies further along that span than the one before. The step's density vanishes at zero, where two structures
    could not be told apart. Each structure measures the span in its own metric.
    """
    number = len(like)
    first = pm.Normal(name_of(like[0], "range_latent"))
    positions = [np.float64(0.5 / number) + first / np.float64(2 * number + 2)]
    for structure in like[1:]:
        step = pm.Gamma(name_of(structure, "range_latent"), _GAP_SHAPE, _GAP_SHAPE)
        positions.append(positions[-1] + step / np.float64(number))

    ranges = []
    for structure, position in zip(like, positions, strict=True):
        lengths = scales.lengths(structure)
        shortest = lengths.short_lag / 2
        span = np.log(max(lengths.extent / shortest, 4.0))
        ranges.append(pt.exp(np.log(shortest) + span * position))
    return ranges


def declare(structures: Sequence[Structure], anisotropy: Parameters, scales: Scales) -> dict[str, TensorVariable]:
    """Declare ranges. Structures of one kind under one prior rise in the order listed."""
    groups = defaultdict(list)
    for structure in structures:
        shape = tuple(getattr(structure, name) for name in kernel_of(structure).shape_priors)
        groups[type(structure), shape, structure.range or "free"].append(structure)
    declared = {}
    for (*_, setting), like in groups.items():
        if isinstance(setting, float):
            ranges = [pt.constant(np.float64(setting)) for _ in like]
        elif isinstance(setting, Prior):
            drawn = declare_prior(setting, name_of(like[0], "range"), (len(like),))
            ranges = list(_sorted(drawn, len(like)))
        else:
            # The prior is on the geometric mean of the two axes, which is what data pin down.
            ranges = [
                middle / pt.sqrt(anisotropy.get(name_of(structure, "ratio"), np.float64(1)))
                for structure, middle in zip(like, _default_ranges(like, scales), strict=True)
            ]
        declared.update({name_of(s, "range"): value for s, value in zip(like, ranges, strict=True)})
    return declared


def _sorted(drawn: TensorVariable, size: int) -> list[TensorVariable]:
    order = pt.argsort(drawn) if size > 1 else [0]
    return [drawn[order[index]] for index in range(size)]
