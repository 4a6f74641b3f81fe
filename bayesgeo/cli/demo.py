"""The Jura benchmark: predict cadmium at 100 sites where only nickel and zinc were measured."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from bayesgeo import datasets, plot
from bayesgeo.api.families import LMC
from bayesgeo.api.fit import Fit
from bayesgeo.errors import InputError, listing
from bayesgeo.output.files import atomic, check_writable

_FILES = ("fit.nc", "maps.nc", "components.nc", "maps.png", "components.png", "correlations.png", "scales.png")
_REPORT = "report.html"
_LIMITS = {"Cd": 0.8}


def validation(fit: Fit) -> tuple[float, float]:
    """The mean absolute error of the median of Cd, and the coverage of its 90% intervals."""
    sites = datasets.jura_validation()
    actual = sites["Cd"].to_numpy()
    predicted = fit.predict(sites, progress=False).sel(variate="Cd")
    covered = (predicted["lower"] <= actual) & (actual <= predicted["upper"])
    return float(np.abs(predicted["median"] - actual).mean()), float(covered.mean())


def run(folder: Path, seed: int, draws: int | None) -> None:
    """Fit, validate and map, and write the results to a folder."""
    paths = _prepare(folder)
    samples = datasets.jura()
    model = LMC(transform="log")
    print(f"Topsoil metals in the Swiss Jura (Atteia, Dubois and Webster 1994)\n{samples}\n{model}\n", flush=True)

    fit = model.fit(samples, seed=seed, draws=draws)
    fit.save(paths["fit.nc"], overwrite=True)
    print(f"\n{fit.diagnostics}\n")
    if fit.diagnostics.interrupted:
        print(f"The draws so far are in {folder / 'fit.nc'}.")
        raise KeyboardInterrupt

    _print_findings(fit)
    _write_maps(fit, paths)
    title = "Topsoil metals in the Swiss Jura"
    fit.report(paths[_REPORT], datasets.jura_grid(), _LIMITS, title=title, overwrite=True)
    print(f"Wrote {listing(_FILES)} to {folder}.")
    print(f"For the findings and the maps, open this in a browser: {folder / _REPORT}")


def _prepare(folder: Path) -> dict[str, Path]:
    """Make the folder, and return the path of each file in it. Say which files will be replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another with --out.") from None
    paths = {name: check_writable(folder / name, overwrite=True) for name in (*_FILES, _REPORT)}
    existing = [name for name, path in paths.items() if path.exists()]
    if existing:
        print(f"This run will replace {listing(existing)} in {folder}.\n")
    return paths


def _print_findings(fit: Fit) -> None:
    for name in ("short", "long"):
        low, median, high = np.quantile(fit.idata["posterior"][f"{name}_range"], [0.05, 0.5, 0.95])
        print(f"The {name} range is {median:.2f} km (90% interval {low:.2f} to {high:.2f}).")
    mean_error, coverage = validation(fit)
    print("\nCd at the 100 validation sites:")
    print(f"  mean absolute error of the median  {mean_error:.3f} mg/kg")
    print(f"  coverage of the 90% intervals      {coverage:.0%}\n", flush=True)


def _write_maps(fit: Fit, paths: dict[str, Path]) -> None:
    grid = datasets.jura_grid()
    maps = fit.predict(grid, thresholds=_LIMITS)
    components = fit.components(grid)
    for name, result in (("maps.nc", maps), ("components.nc", components)):
        with atomic(paths[name]) as temporary:
            result.to_netcdf(temporary, engine="h5netcdf")
    figures = {
        "maps.png": plot.maps(maps, samples=fit.samples),
        "components.png": plot.components(components),
        "correlations.png": plot.correlations(fit),
        "scales.png": plot.scales(fit),
    }
    for name, figure in figures.items():
        with atomic(paths[name]) as temporary:
            figure.savefig(temporary, dpi=110)
        plt.close(figure)
