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


def validation(fit: Fit) -> tuple[float, float]:
    """The mean absolute error of the median of Cd, and the coverage of its 90% intervals."""
    truth = datasets.jura_validation()
    predicted, actual = fit.predict(truth, progress=False).sel(variate="Cd"), truth["Cd"].to_numpy()
    covered = (predicted["lower"] <= actual) & (actual <= predicted["upper"])
    return float(np.abs(predicted["median"] - actual).mean()), float(covered.mean())


def run(folder: Path, seed: int, draws: int | None) -> None:
    """Fit, validate and map, and write the results to a folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another with --out.") from None
    paths = {name: check_writable(folder / name, overwrite=True) for name in _FILES}
    if older := [name for name, path in paths.items() if path.exists()]:
        print(f"This run will replace {listing(older)} in {folder}.\n")

    samples, model = datasets.jura(), LMC(transform="log")
    print(f"Topsoil metals in the Swiss Jura (Atteia, Dubois and Webster 1994)\n{samples}\n{model}\n", flush=True)
    fit = model.fit(samples, seed=seed, draws=draws)
    fit.save(paths["fit.nc"], overwrite=True)
    print(f"\n{fit.diagnostics}\n")
    if fit.diagnostics.interrupted:
        print(f"The draws so far are in {folder / 'fit.nc'}.")
        raise KeyboardInterrupt
    for name in ("short", "long"):
        low, median, high = np.quantile(fit.idata["posterior"][f"{name}_range"], [0.05, 0.5, 0.95])
        print(f"The {name} range is {median:.2f} km (90% interval {low:.2f} to {high:.2f}).")
    miss, coverage = validation(fit)
    print("\nCd at the 100 validation sites:")
    print(f"  mean absolute error of the median  {miss:.3f} mg/kg")
    print(f"  coverage of the 90% intervals      {coverage:.0%}\n", flush=True)

    grid = datasets.jura_grid()
    maps, components = fit.predict(grid, thresholds={"Cd": 0.8}), fit.components(grid)
    for name, result in (("maps.nc", maps), ("components.nc", components)):
        with atomic(paths[name]) as temporary:
            result.to_netcdf(temporary, engine="h5netcdf")
    figures = {
        "maps.png": plot.maps(maps, samples=samples),
        "components.png": plot.components(components),
        "correlations.png": plot.correlations(fit),
        "scales.png": plot.scales(fit),
    }
    for name, figure in figures.items():
        with atomic(paths[name]) as temporary:
            figure.savefig(temporary, dpi=110)
        plt.close(figure)
    print(f"Wrote {listing(paths)} to {folder}.")
