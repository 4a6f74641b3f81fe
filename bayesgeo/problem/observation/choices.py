"""What is fitted or chosen on the way from samples to a problem.

A saved fit stores all of it, so that its meaning does not rest on rules that a later version may change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from bayesgeo.data.compositions import Composition
from bayesgeo.data.design import Covariate
from bayesgeo.data.drift_axes import DriftCoordinates
from bayesgeo.data.indicators import Classes
from bayesgeo.data.spread import Spread
from bayesgeo.data.supports import Resolution
from bayesgeo.data.transforms import Transform


@dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """Whatever is left empty is worked out from the samples.

    Attributes
    ----------
    drift_coordinates
        What a coordinate means in a drift.
    support_spacing
        Whether the points that stand for a support are spaced in each structure's own metric, or by plain distance.
    block_order
        Whether Vecchia's blocks on a series may be in time order where that is cheaper, or are always in max-min order.
    single_zero
        Whether normal scores of values whose least is a single zero end there, or go on below it.
    transforms
        By modelled variable, with whatever each took from the data.
    composition, classes
        What log-ratios and indicators stand for.
    covariates
        By drift column, its levels, or its centre and scale.
    spread
        The features of the spread.
    copies
        The indices, among all the values, of those that repeat others and are left out.
    resolution
        How the samples' own supports were replaced by points.
    """

    drift_coordinates: DriftCoordinates = "given"
    support_spacing: Literal["metric", "plain"] = "metric"
    block_order: Literal["cheaper", "max-min"] = "cheaper"
    single_zero: Literal["ends", "goes on"] = "ends"
    transforms: Mapping[str, Transform] = field(default_factory=dict)
    composition: Composition | None = None
    classes: Classes | None = None
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    spread: Spread | None = None
    copies: Sequence[int] | None = None
    resolution: Resolution | None = None


NEW_FIT = Choices()
FORMAT_1 = Choices(
    drift_coordinates="projected", support_spacing="plain", block_order="max-min", single_zero="goes on", copies=()
)
"""Such a file stores no choices. They are worked out again, by the rules under which it was written."""
