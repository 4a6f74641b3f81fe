"""What each command does: it checks its output path, calls the library, and writes the result."""

import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

import bayesgeo as bg
from bayesgeo.errors import InputError
from bayesgeo.output import export
from bayesgeo.output.files import atomic, check_writable

_FIGURES = (".png", ".pdf", ".svg")


def _number_or_text(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _samples(arguments: Namespace) -> "bg.Samples":
    plain = ("crs", "projection", "long", "sample_id", "decimal", "dayfirst", "sheet", "encoding", "separator")
    return bg.read_samples(
        arguments.data,
        arguments.coords,
        arguments.variables,
        units=dict(arguments.units),
        errors={name: _number_or_text(x) for name, x in arguments.errors},
        classes={name: x.split(",") for name, x in arguments.classes},
        missing=list(map(_number_or_text, arguments.missing)),
        limits=dict(arguments.limits),
        **{name: getattr(arguments, name) for name in plain},
    )


def _model(arguments: Namespace) -> Any:
    model = bg.read_model(arguments.model)
    model = replace(model, transform=arguments.transform) if arguments.transform else model
    return replace(model, mean=replace(model.mean, drift=arguments.drift)) if arguments.drift else model


def _targets(arguments: Namespace, samples: "bg.Samples") -> Any:
    """The targets that the options give, or None for the default."""
    from bayesgeo.output.report import default_grid
    from bayesgeo.reading.reader import read_targets

    for option, needed in {"bounds": "spacing", "bands": "raster"}.items():
        if getattr(arguments, option) and not getattr(arguments, needed):
            raise InputError(f"--{option} goes with --{needed}. Add that.")
    if arguments.crs and not (arguments.spacing or arguments.targets):
        raise InputError("--crs goes with --spacing or --targets. Add one of those.")
    found: Any = None
    if arguments.targets:
        found = read_targets(
            arguments.targets,
            samples,
            arguments.coords,
            arguments.crs,
            layer=arguments.layer,
            decimal=arguments.decimal,
            dayfirst=arguments.dayfirst,
        )
        if isinstance(found, pd.DataFrame) and (arguments.mask or arguments.within is not None):
            raise InputError("--mask and --within apply to a grid, and these targets are not one. Leave them out.")
    elif arguments.raster:
        found = bg.Grid.from_raster(arguments.raster, arguments.bands)
    elif arguments.bounds:
        found = bg.Grid.from_bounds(arguments.bounds, arguments.spacing, crs=arguments.crs or samples.crs)
    elif arguments.spacing:
        found = bg.Grid.around(samples, arguments.spacing, crs=arguments.crs)
    elif arguments.command == "map" or arguments.mask or arguments.within is not None:
        found = default_grid(samples, masked=not arguments.mask and arguments.within is None)
    found = found.inside(arguments.mask, layer=arguments.layer) if arguments.mask else found
    return found if arguments.within is None else found.near(samples, arguments.within)


def _write(arguments: Namespace, content: Figure | pd.DataFrame) -> None:
    with atomic(arguments.out, overwrite=arguments.overwrite) as temporary:
        export.write_csv(content, temporary) if isinstance(content, pd.DataFrame) else content.savefig(
            temporary, dpi=130
        )


def _check_ending(path: Path | None, endings: tuple[str, ...]) -> None:
    if path and path.suffix.lower() not in endings:
        raise InputError(f"{path} does not end in a format that this command writes. Use one of: {', '.join(endings)}.")


def _variogram(arguments: Namespace) -> None:
    _check_ending(arguments.out, (".csv", *_FIGURES))
    model, edges = _model(arguments), arguments.edges
    edges = int(edges[0]) if edges and len(edges) == 1 and edges[0].is_integer() else edges
    found = bg.variogram(
        _samples(arguments), edges, arguments.azimuth, arguments.tolerance, transform=model.transform, mean=model.mean
    )
    names = found["variate"].to_numpy().tolist()
    table = (
        found[["distance", "pairs", "gamma"]]
        .to_dataframe(["variate", "variate2", *found["gamma"].dims[:-2]])
        .reset_index()
    )
    table = table[table["variate"].map(names.index) <= table["variate2"].map(names.index)].drop(
        columns="direction", errors="ignore"
    )
    if not arguments.out:
        print(table.to_string(index=False, float_format="{:.5g}".format))
    else:
        _write(arguments, table if arguments.out.suffix.lower() == ".csv" else bg.plot.variograms(found))


def _fit(arguments: Namespace) -> None:
    _check_ending(arguments.out, (".nc",))
    model, samples = _model(arguments), _samples(arguments)
    print(samples, model, sep="\n", flush=True)
    options = ("method", "solver", "neighbours", "seed", "draws", "max_draws", "tune", "target_accept")
    fit = model.fit(samples, **{name: getattr(arguments, name) for name in options})
    fit.save(arguments.out, overwrite=arguments.overwrite)
    print(*(line for line in str(fit.diagnostics).splitlines() if not line.startswith("Problem")), sep="\n")
    if fit.diagnostics.interrupted:
        print(f"The draws so far are in {arguments.out}, marked as incomplete.")
        raise KeyboardInterrupt


def _loaded(path: Path) -> "bg.Fit":
    from bayesgeo.errors import warn

    fit = bg.load(path)
    for problem in fit.diagnostics.problems[:1]:
        warn(f"{path}: {problem}")
    return fit


def _map(arguments: Namespace) -> None:
    if not (drawn := arguments.out.suffix.lower() in _FIGURES):
        export.check_path(arguments.out, overwrite=arguments.overwrite)
    if arguments.thresholds and arguments.what != "predictions":
        raise InputError("--thresholds applies to predictions. Leave out that, or --what.")
    fit = _loaded(arguments.fit)
    targets, block, draws = _targets(arguments, fit.samples), arguments.block, arguments.draws
    result: Any
    if arguments.what == "predictions":
        result = fit.predict(targets, arguments.interval, dict(arguments.thresholds), block, draws=draws)
    elif arguments.what == "realisations":
        result = fit.simulate(targets, 100 if draws is None else draws, arguments.seed, block=block)
    else:
        result = getattr(fit, arguments.what)(targets, block=block, draws=draws)
    if drawn:
        _write(arguments, getattr(bg.plot, "maps" if arguments.what == "predictions" else arguments.what)(result))
    else:
        bg.write_maps(result, arguments.out, overwrite=arguments.overwrite)


def _compare(arguments: Namespace) -> None:
    from bayesgeo.validation.comparison import compare

    _check_ending(arguments.out, (".csv",))
    table = compare({str(path): _loaded(path).idata for path in arguments.fits})
    print(table.to_string(float_format="{:.1f}".format))
    print("A higher elpd predicts better. A difference under twice its standard error (dse) decides nothing.")
    if arguments.out:
        _write(arguments, table.reset_index(names="fit"))


def _report(arguments: Namespace) -> None:
    _check_ending(arguments.out, (".html", ".htm"))
    fit = bg.load(arguments.fit)
    targets = _targets(arguments, fit.samples)
    fit.report(arguments.out, targets, dict(arguments.thresholds), title=arguments.title, overwrite=arguments.overwrite)


def run(arguments: Namespace) -> None:
    """Run the command that the arguments name."""
    matplotlib.use("agg")
    if arguments.command == "demo":
        from bayesgeo.cli import demo

        return demo.run(Path(os.path.expanduser(arguments.out)), arguments.seed, arguments.draws)
    if arguments.out:
        target = check_writable(arguments.out, overwrite=arguments.overwrite)
        read = [
            x
            for name, x in vars(arguments).items()
            if name in ("data", "fit", "model", "raster", "targets", "mask") and x
        ]
        if any(Path(os.path.expanduser(path)).resolve() == target for path in [*read, *getattr(arguments, "fits", ())]):
            raise InputError(f"{arguments.out} is also an input, and would be lost. Choose another name.")
    each: dict[str, Callable[[Namespace], None]] = {
        "variogram": _variogram,
        "fit": _fit,
        "map": _map,
        "compare": _compare,
        "report": _report,
    }
    each[arguments.command](arguments)
    return print(f"Wrote {arguments.out}.") if arguments.out else None
