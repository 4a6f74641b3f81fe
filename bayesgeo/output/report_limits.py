"""A report's findings on its maps: where limits are passed, and where each class lies."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from bayesgeo.errors import count
from bayesgeo.output.report_view import axes_of, target_names
from bayesgeo.output.report_words import Finding, chance, joined, limit_text, percent, position

_LIKELY = 0.9
_UNLIKELY = 0.1


def limits(predictions: xr.Dataset | None, thresholds: Mapping[str, float] | None) -> Finding:
    """How much of the map lies above each threshold. `predictions` holds the variables that were mapped as amounts."""
    title = "Where limits are passed"
    if not thresholds:
        return Finding(title, ["No limit was given. With thresholds, the report maps the chance of passing each."])
    sentences = []
    for name in thresholds:
        if predictions is not None and name in predictions["variate"]:
            sentences.append(" ".join(_of_limit(predictions.sel(variate=name))))
        else:
            sentences.append(f"The limit for {name} is not mapped, since the model has only classes for it.")
    mapped = [name for name in thresholds if predictions is not None and name in predictions["variate"]]
    return Finding(title, sentences, ("See where on the map", mapped[0], "Chance") if mapped else None)


def _of_limit(prediction: xr.Dataset) -> Iterator[str]:
    field = prediction["exceedance"]
    chances = field.to_numpy()[field.notnull().to_numpy()]
    name = prediction["variate"].item()
    limit = limit_text(prediction)
    if not chances.size:
        yield f"{name} has no estimate at any target."
        return

    if "region" in field.dims:
        ranked = [index for index in np.argsort(-field.to_numpy(), kind="stable") if field[index].notnull()]
        regions = target_names(prediction)
        listed = joined((f"{chance(field[index].item())} in {regions[index]}" for index in ranked), most=6)
        yield f"The chance that the average of {name} is above {limit} is {listed}."
        return

    yield f"New samples would have {name} above {limit} at an expected {chance(chances.mean())} of {_targets(field)}."
    yield (
        f"That is more likely than not at {percent((chances > 0.5).mean())} of the points, very likely (a chance of "
        f"{_LIKELY:.0%} or more) at {percent((chances >= _LIKELY).mean())}, and very unlikely ({_UNLIKELY:.0%} or "
        f"less) at {percent((chances <= _UNLIKELY).mean())}."
    )
    highest = field.isel(field.argmax(...))
    place = ", ".join(position(axis, highest[axis.name].to_numpy().flat[0]) for axis in axes_of(prediction))
    yield f"The chance is highest, {chance(highest.item())}, at {place}."


def _targets(field: xr.DataArray) -> str:
    """Such as "the 5,957 mapped points"."""
    in_all_slices = " in all the slices" if sum(size > 1 for size in field.shape) > 2 else ""
    return f"the {count(field.count().item(), 'mapped point')}{in_all_slices}"


def classes(probabilities: xr.Dataset) -> Finding:
    """How much of the map each class is expected to take, and how much of that is nearly sure."""
    variable = probabilities.attrs["variable"]
    sentences = []
    for label in probabilities["category"].to_numpy().tolist():
        field = probabilities["probability"].sel(category=label)
        shares = field.to_numpy()[field.notnull().to_numpy()]
        if not shares.size:
            continue
        if "region" in field.dims:
            region = target_names(probabilities)[int(np.nanargmax(field))]
            extent = f"is expected to take its largest part of a region, {chance(shares.max())}, in {region}"
        else:
            extent = (
                f"is expected at {chance(shares.mean())} of {_targets(field)}, and is very likely (a chance of "
                f"{_LIKELY:.0%} or more) at {percent((shares >= _LIKELY).mean())} of them"
            )
        sentences.append(f"The class {label} {extent}.")
    return Finding(f"Where each class of {variable} lies", sentences, ("See where on the map", variable, "Class"))
