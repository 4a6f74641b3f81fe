"""From a command's arguments to the samples, the model and the targets that they describe."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

import bayesgeo as bg
from bayesgeo.errors import InputError


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def samples_of(arguments: Namespace) -> "bg.Samples":
    """Read the file of samples."""
    return bg.read_samples(
        arguments.data,
        arguments.coords,
        arguments.variables,
        time=arguments.time,
        wide=arguments.wide,
        crs=arguments.crs,
        projection=arguments.projection,
        long=arguments.long,
        sample_id=arguments.sample_id,
        units=dict(arguments.units),
        errors={name: _number_or_text(error) for name, error in arguments.errors},
        classes={name: categories.split(",") for name, categories in arguments.classes},
        decimal=arguments.decimal,
        dayfirst=arguments.dayfirst,
        missing=[_number_or_text(code) for code in arguments.missing],
        limits=dict(arguments.limits),
        sheet=arguments.sheet,
        encoding=arguments.encoding,
        separator=arguments.separator,
        hidden=arguments.hidden,
    )


def drillholes_of(arguments: Namespace) -> "bg.Samples":
    """Read the tables of some drillholes."""
    return bg.read_drillholes(
        arguments.collar,
        arguments.survey,
        arguments.assay,
        arguments.variables,
        arguments.composite,
        dips=arguments.dips,
        names=dict(arguments.names),
        missing=[_number_or_text(code) for code in arguments.missing],
        limits=dict(arguments.limits),
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        separator=arguments.separator,
    )


def model_of(arguments: Namespace, samples: "bg.Samples | None" = None) -> Any:
    """Read the model, with the options of the command line in place of its own.

    The model "auto" is chosen for the `samples`.
    """
    if arguments.model != "auto":
        model: Any = bg.read_model(arguments.model)
    elif samples is None:
        raise InputError("--model auto goes with the command fit. Name a model or a --transform here.")
    else:
        model = bg.choose_model(samples, mean=bg.Mean(drift=arguments.drift), seed=arguments.seed)
    if arguments.transform:
        model = replace(model, transform=arguments.transform)
    if arguments.drift:
        model = replace(model, mean=replace(model.mean, drift=arguments.drift))
    if arguments.spread:
        model = replace(model, spread=arguments.spread)
    if arguments.robust:
        model = replace(model, robust=True)
    return model


def targets_of(arguments: Namespace, samples: "bg.Samples") -> Any:
    """The grid or the table of targets. It is None for a report that is left to choose its own."""
    _check_companions(arguments)
    if arguments.times and not samples.time:
        raise InputError("--times goes with a fit of samples that have a time. Leave it out.")
    targets = _places_of(arguments, samples)
    if targets is None or samples.time is None:
        return targets
    if arguments.targets and isinstance(targets, pd.DataFrame) and samples.time in targets:
        if arguments.times:
            raise InputError(f"The targets have their own {samples.time}. Leave out --times.")
        return targets
    when = _times_of(arguments, samples)
    if isinstance(targets, bg.Grid):
        return targets.during(**{samples.time: when})
    return pd.concat([targets.assign(**{samples.time: instant}) for instant in when])


def _times_of(arguments: Namespace, samples: "bg.Samples") -> list[Any]:
    """Those that were asked for, in order, or else the samples' last."""
    sampled = samples.to_frame()[samples.time]
    if not arguments.times:
        return [sampled.max()]
    try:
        if sampled.dtype.kind != "M":
            return sorted(set(map(float, arguments.times)))
        dates = [pd.to_datetime(text, format="ISO8601") for text in arguments.times]
    except ValueError:
        example = "2024-07-01" if sampled.dtype.kind == "M" else f"{sampled.max():g}"
        raise InputError(f"--times cannot read {' '.join(arguments.times)}. Write each like {example}.") from None
    zone = sampled.dt.tz
    if zone is None:
        if any(date.tz for date in dates):
            raise InputError("--times has a time zone, but the samples have none. Write the times as theirs are.")
        return sorted(set(dates))
    return sorted({date.tz_convert(zone) if date.tz else date.tz_localize(zone) for date in dates})


def _places_of(arguments: Namespace, samples: "bg.Samples") -> Any:
    from bayesgeo.output.report import default_grid

    is_trimmed = bool(arguments.mask) or arguments.within is not None
    targets: Any
    if arguments.targets:
        targets = _read_targets(arguments, samples)
        if is_trimmed and isinstance(targets, pd.DataFrame):
            raise InputError("--mask and --within apply to a grid, and these targets are not one. Leave them out.")
    elif arguments.raster:
        targets = bg.Grid.from_raster(arguments.raster, arguments.bands)
    elif arguments.bounds:
        targets = bg.Grid.from_bounds(arguments.bounds, arguments.spacing, crs=arguments.crs or samples.crs)
    elif arguments.spacing:
        targets = bg.Grid.around(samples, arguments.spacing, crs=arguments.crs)
    elif arguments.command == "map" or is_trimmed or arguments.times:
        targets = default_grid(samples, masked=not is_trimmed)
    else:
        return None

    if arguments.mask:
        targets = targets.inside(arguments.mask, layer=arguments.layer)
    if arguments.within is not None:
        targets = targets.near(samples, arguments.within)
    return targets


def _check_companions(arguments: Namespace) -> None:
    """Refuse an option that would have no effect without another."""
    if arguments.bounds and not arguments.spacing:
        raise InputError("--bounds goes with --spacing. Add that.")
    if arguments.bands and not arguments.raster:
        raise InputError("--bands goes with --raster. Add that.")
    if arguments.crs and not (arguments.spacing or arguments.targets):
        raise InputError("--crs goes with --spacing or --targets. Add one of those.")


def _read_targets(arguments: Namespace, samples: "bg.Samples") -> Any:
    from bayesgeo.reading.reader import read_targets

    return read_targets(
        arguments.targets,
        samples,
        arguments.coords,
        arguments.crs,
        layer=arguments.layer,
        decimal=arguments.decimal,
        dayfirst=arguments.dayfirst,
        hidden=arguments.hidden,
    )
