"""What each command does: it checks its output path, calls the library, and writes the result."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import bayesgeo as bg
from bayesgeo.analysis.seriation import are_many
from bayesgeo.cli.inputs import drillholes_of, model_of, samples_of, targets_of
from bayesgeo.errors import InputError, warn
from bayesgeo.output import export
from bayesgeo.output.files import atomic, check_writable

_FIGURES = (".png", ".pdf", ".svg")
_REALISATIONS = 100

_INPUT_FILES = ("collar", "survey", "assay", "data", "fit", "model", "raster", "targets", "mask")
"""The arguments that name one file to read."""


def _write_table(table: pd.DataFrame, arguments: Namespace) -> None:
    with atomic(arguments.out, overwrite=arguments.overwrite) as temporary:
        export.write_csv(table, temporary)


def _write_figure(figure: Figure, arguments: Namespace) -> None:
    with atomic(arguments.out, overwrite=arguments.overwrite) as temporary:
        figure.savefig(temporary, dpi=130)


def _check_ending(path: Path | None, endings: tuple[str, ...]) -> None:
    if path and path.suffix.lower() not in endings:
        raise InputError(f"{path} does not end in a format that this command writes. Use one of: {', '.join(endings)}.")


def _check_output(arguments: Namespace) -> None:
    """Refuse an output that cannot be written, or that would replace one of the inputs."""
    output = check_writable(arguments.out, overwrite=arguments.overwrite)
    inputs = [getattr(arguments, name, None) for name in _INPUT_FILES] + getattr(arguments, "fits", [])
    if any(path and Path(os.path.expanduser(path)).resolve() == output for path in inputs):
        raise InputError(f"{arguments.out} is also an input, and would be lost. Choose another name.")


def _edges(numbers: list[float] | None) -> list[float] | int | None:
    """One whole number is a count of classes."""
    if numbers and len(numbers) == 1 and numbers[0].is_integer():
        return int(numbers[0])
    return numbers


def _variogram_table(variograms: xr.Dataset) -> pd.DataFrame:
    """A row for each class of lags and each pair of variables, taken one way round."""
    names = variograms["variate"].to_numpy().tolist()
    order = ["variate", "variate2", *variograms["gamma"].dims[:-2]]
    table = variograms[["distance", "pairs", "gamma"]].to_dataframe(order).reset_index()
    in_order = table["variate"].map(names.index) <= table["variate2"].map(names.index)
    return table[in_order].drop(columns="direction", errors="ignore")


def _print_variograms(variograms: xr.Dataset) -> None:
    """A pipe gets every pair of variables. On a terminal, many variables would fill thousands of lines."""
    table = _variogram_table(variograms)
    is_cut = sys.stdout.isatty() and are_many(variograms.sizes["variate"])
    if is_cut:
        table = table[table["variate"] == table["variate2"]]
    print(table.to_string(index=False, float_format="{:.5g}".format))
    if is_cut:
        print("These are the direct variograms. For the cross-variograms too, write a table with -o variograms.csv.")


def _drillholes(arguments: Namespace) -> None:
    _check_ending(arguments.out, (".csv",))
    samples = drillholes_of(arguments)
    print(samples)
    _write_table(samples.to_frame(), arguments)


def _variogram(arguments: Namespace) -> None:
    _check_ending(arguments.out, (".csv", *_FIGURES))
    model = model_of(arguments)
    samples = samples_of(arguments)
    edges = _edges(arguments.edges)
    variograms = bg.variogram(
        samples,
        edges,
        arguments.azimuth,
        arguments.tolerance,
        time_lags=arguments.time_lags,
        transform=model.transform,
        mean=model.mean,
    )
    if not arguments.out:
        _print_variograms(variograms)
    elif arguments.out.suffix.lower() == ".csv":
        _write_table(_variogram_table(variograms), arguments)
    else:
        _write_figure(bg.plot.variograms(variograms), arguments)


def _fit(arguments: Namespace) -> None:
    from bayesgeo.api.description import suited_to

    _check_ending(arguments.out, (".nc",))
    # A mistake in a model's file is reported before a long table is read.
    model = None if arguments.model == "auto" else model_of(arguments)
    samples = samples_of(arguments)
    print(samples, flush=True)
    model = model or model_of(arguments, samples)
    print(suited_to(model, samples), flush=True)
    options = ("method", "solver", "neighbours", "seed", "draws", "max_draws", "tune", "target_accept")
    fit = model.fit(samples, **{name: getattr(arguments, name) for name in options})
    fit.save(arguments.out, overwrite=arguments.overwrite)
    # The problems have been shown as warnings.
    shown = tuple(fit.diagnostics.warnings)
    summary = [line for line in str(fit.diagnostics).splitlines() if not line.endswith(shown)]
    print("\n".join(summary))
    if fit.diagnostics.interrupted:
        print(f"The draws so far are in {arguments.out}, marked as incomplete.")
        raise KeyboardInterrupt


def _load_and_warn(path: Path) -> "bg.Fit":
    """Load a fit, and warn of the first thing that the fit warned of."""
    fit = bg.load(path)
    if fit.diagnostics.warnings:
        warn(f"{path}: {fit.diagnostics.warnings[0]}")
    return fit


def _mapped(fit: "bg.Fit", arguments: Namespace) -> Any:
    """The result that --what asks for."""
    targets = targets_of(arguments, fit.samples)
    support = {"block": arguments.block, "period": arguments.period}
    if arguments.what == "predictions":
        return fit.predict(targets, arguments.interval, dict(arguments.thresholds), draws=arguments.draws, **support)
    if arguments.what == "realisations":
        count = _REALISATIONS if arguments.draws is None else arguments.draws
        return fit.simulate(targets, count, arguments.seed, **support)
    return getattr(fit, arguments.what)(targets, draws=arguments.draws, **support)


def _layers(arguments: Namespace, *, is_figure: bool, is_solid: bool) -> dict[str, list[float]] | None:
    """The slices that --layers asks for, checked before any map is made."""
    is_drawable = is_figure and arguments.what == "predictions"
    if arguments.layers is None:
        if is_drawable and is_solid and arguments.spacing:
            raise InputError("A figure of a 3-D grid shows benches or sections. Choose some, as in --layers z 100 80.")
        return None
    if not is_drawable:
        raise InputError("--layers applies to a figure of predictions. Leave it out, or write a .png file.")
    axis, *texts = arguments.layers
    positions = pd.to_numeric(pd.Series(texts), errors="coerce")
    if positions.empty or positions.isna().any():
        raise InputError("--layers takes an axis and then numbers. Give them as in --layers z 100 80.")
    return {axis: positions.tolist()}


def _map(arguments: Namespace) -> None:
    is_figure = arguments.out.suffix.lower() in _FIGURES
    if not is_figure:
        export.check_path(arguments.out, overwrite=arguments.overwrite)
    if arguments.thresholds and arguments.what != "predictions":
        raise InputError("--thresholds applies to predictions. Leave out that, or --what.")
    fit = _load_and_warn(arguments.fit)
    layers = _layers(arguments, is_figure=is_figure, is_solid=len(fit.samples.coords) == 3)
    result = _mapped(fit, arguments)
    if layers:
        _write_figure(bg.plot.maps(result, sections=layers), arguments)
    elif is_figure:
        draw = bg.plot.maps if arguments.what == "predictions" else getattr(bg.plot, arguments.what)
        _write_figure(draw(result), arguments)
    else:
        bg.write_maps(result, arguments.out, overwrite=arguments.overwrite)


def _compare(arguments: Namespace) -> None:
    from bayesgeo.validation.comparison import compare

    _check_ending(arguments.out, (".csv",))
    table = compare({str(path): _load_and_warn(path).idata for path in arguments.fits})
    # The file comes first, so that a reader who closes the pipe does not lose it.
    if arguments.out:
        _write_table(table.reset_index(names="fit"), arguments)
    print(table.to_string(float_format="{:.1f}".format))
    print("A higher elpd predicts better. A difference under twice its standard error (dse) decides nothing.")


def _report(arguments: Namespace) -> None:
    _check_ending(arguments.out, (".html", ".htm"))
    fit = bg.load(arguments.fit)
    targets = targets_of(arguments, fit.samples)
    fit.report(arguments.out, targets, dict(arguments.thresholds), title=arguments.title, overwrite=arguments.overwrite)


def _demo(arguments: Namespace) -> None:
    from bayesgeo.cli import demo

    demo.run(Path(os.path.expanduser(arguments.out)), arguments.seed, arguments.draws)


_WRITING_ONE_FILE: dict[str, Callable[[Namespace], None]] = {
    "drillholes": _drillholes,
    "variogram": _variogram,
    "fit": _fit,
    "map": _map,
    "compare": _compare,
    "report": _report,
}


def run(arguments: Namespace) -> None:
    """Run the command that the arguments name."""
    matplotlib.use("agg")
    if arguments.command == "demo":
        _demo(arguments)
        return
    if arguments.out:
        _check_output(arguments)
    _WRITING_ONE_FILE[arguments.command](arguments)
    if arguments.out:
        print(f"Wrote {arguments.out}.")
