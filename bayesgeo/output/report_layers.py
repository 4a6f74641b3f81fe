"""The layers among which a report's reader can switch: each a field, its colours, and what it means."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from bayesgeo.output.map_panels import CHANCE, COLOUR_QUANTILES, SHARE, SIGNED, UNCERTAINTY, VALUE
from bayesgeo.output.report_words import limit_text


@dataclass(frozen=True, eq=False)
class Layer:
    """One field on the targets.

    Attributes
    ----------
    subject, name
        Its entries in the two menus, such as "Cd" and "Best estimate".
    group
        The layers of a subject that share this are read together under the pointer.
    role
        "estimate", "lower" and "upper", or "mean" and "sd", which along a line make a curve in a band; or "chance".
    limits
        The ends of the colour scale. By default, `COLOUR_QUANTILES` of the field.
    variable
        The variable whose samples are drawn. By default, all samples are.
    """

    subject: str
    name: str
    field: xr.DataArray
    unit: str
    colours: str
    about: str
    group: str = ""
    role: str = ""
    limits: tuple[float, float] | None = None
    variable: str | None = None


def colour_limits(values: xr.DataArray) -> tuple[float, float]:
    """The ends of a colour scale. They differ even if the values do not."""
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    low, high = np.quantile(finite, COLOUR_QUANTILES).tolist() if finite.size else (0.0, 0.0)
    margin = 0.0 if high > low else 0.05 * abs(low) or 1.0
    return low - margin, high + margin


def of_predictions(predictions: xr.Dataset) -> Iterator[Layer]:
    """Each variable's estimate, its uncertainty, and the chance of passing any threshold."""
    of_what = "the region's average" if "region" in predictions.dims else "a new sample"
    for name in predictions["variate"].to_numpy().tolist():
        own = predictions.sel(variate=name)
        unit = own["units"].item()
        layer = partial(Layer, name, variable=name)
        about = f"The median: {of_what} is as likely to lie above it as below."
        yield layer("Best estimate", own["median"], unit, VALUE, about, role="estimate")
        if "threshold" in own.coords and own["threshold"].notnull():
            limit = limit_text(own)
            about = f"The chance that {of_what} lies above the limit."
            yield layer(
                f"Chance above {limit}", 100 * own["exceedance"], "%", CHANCE, about, role="chance", limits=(0, 100)
            )
        for role, title, side in (("lower", "Low estimate", "below"), ("upper", "High estimate", "above")):
            about = f"The {role} end of the 90% interval: there is one chance in 20 that {of_what} lies {side} it."
            yield layer(title, own[role], unit, VALUE, about, role=role)
        about = "The high estimate less the low one. The wider it is, the less is known."
        yield layer("Width of the 90% interval", own["upper"] - own["lower"], unit, UNCERTAINTY, about, group="width")
        if "parameter_share" in own:
            about = "The part of the variance that is due to not knowing the covariance model."
            yield layer("Parameter share", 100 * own["parameter_share"], "%", SHARE, about, group="width")


def of_classes(probabilities: xr.Dataset) -> Iterator[Layer]:
    """The chance of each class."""
    name = probabilities.attrs["variable"]
    about = "The chance that a new sample is of this class."
    if "region" in probabilities.dims:
        about = "The part of the region that this class is expected to take."
    for label in probabilities["category"].to_numpy().tolist():
        field = 100 * probabilities["probability"].sel(category=label)
        yield Layer(
            name, f"Class {label}", field, "%", CHANCE, about, "classes", "chance", limits=(0, 100), variable=name
        )


def of_components(components: xr.Dataset, meanings: Mapping[str, str]) -> Iterator[Layer]:
    """Each variable's component in each structure, on one colour scale. `meanings` explains each structure's."""
    for name in components["variate"].to_numpy().tolist():
        own = components.sel(variate=name)
        limits = _around_zero(own["mean"])
        for structure, about in meanings.items():
            field = own.sel(structure=structure)
            pair = _mean_and_sd(name, f"Component {structure}", field, own["units"].item(), about, limits)
            yield from (replace(layer, variable=name) for layer in pair)


def of_factors(factors: xr.Dataset, meanings: Mapping[tuple[str, int], str]) -> Iterator[Layer]:
    """The factors that have `meanings`, by their structure and number. A BMC has two members of each."""
    for (structure, number), about in meanings.items():
        own = factors[["mean", "sd"]].sel(structure=structure, factor=number)
        members = {f"Factor {number}": own}
        if "member" in own.dims:
            members = {f"Factor {number}, {member}": own.sel(member=member) for member in own["member"].to_numpy()}
        for name, member in members.items():
            limits = _around_zero(member["mean"])
            yield from _mean_and_sd(f"Factors of {structure}", name, member, "factor sd", about, limits)


def _around_zero(means: xr.DataArray) -> tuple[float, float]:
    _, largest = colour_limits(abs(means))
    return -largest, largest


def _mean_and_sd(
    subject: str, name: str, field: xr.Dataset, unit: str, about: str, limits: tuple[float, float]
) -> list[Layer]:
    of_sd = "The standard deviation of the error. A feature smaller than twice this may not be real."
    return [
        Layer(subject, name, field["mean"], unit, SIGNED, about, group=name, role="mean", limits=limits),
        Layer(subject, f"{name}: uncertainty", field["sd"], unit, UNCERTAINTY, of_sd, group=name, role="sd"),
    ]
