"""The Jura maps beside gstat's global cokriging, and their Monte Carlo error.

taskset -c 0 ./run python benchmarks/maps.py bayesgeo-demo/fit.nc
"""

import sys
import time
from dataclasses import replace

import gstat
import numpy as np
import xarray as xr

import bayesgeo as bg
from bayesgeo.threads import cores

ROUNDS = 3

fit = bg.load(sys.argv[1])
grid = bg.datasets.jura_grid()
mean = fit.coregionalization.parameters.mean(["chain", "draw"])
structures = [
    replace(s, **{key: mean[name].to_numpy() for key in ("sill", "range") if (name := f"{s.name}_{key}") in mean})
    for s in fit.model.structures
]
fixed = replace(fit.model, structures=structures).fit(fit.samples)
first = np.log(fixed.predict(grid.to_frame()[:1])["median"][0].item())
default_maps = {"predict": fit.predict(grid, progress=False)}  # This also loads the compiled kernels.


def cpu_seconds(mapped):
    began = time.process_time()
    mapped.predict(grid, progress=False)
    return time.process_time() - began


def gstat_seconds():
    seconds, their_first = gstat.predict(fit, grid)
    assert np.isclose(first, their_first, rtol=1e-5)
    return seconds


# They take turns, so that a busy spell of the machine slows them all.
theirs, of_one_model, of_posterior = np.transpose(
    [(gstat_seconds(), cpu_seconds(fixed), cpu_seconds(fit)) for _ in range(ROUNDS)]
)
print(gstat.described())
print(f"gstat, one model     {theirs.round(2)} CPU s")
for title, seconds in {"one model": of_one_model, "posterior": of_posterior}.items():
    ratio = np.median(theirs / seconds)
    print(f"bayesgeo, {title}  {seconds.round(2)} CPU s on {cores()} cores: {ratio:.2f} times as fast", flush=True)

default_maps["components"] = fit.components(grid, progress=False)
targets = grid.to_frame()[::40]
nodes = {axis: xr.DataArray(targets[axis].to_numpy(), dims="point") for axis in grid.axes}
for title, whole_map in default_maps.items():
    method = getattr(fit, title)
    full = method(targets, draws=fit.diagnostics.chains * fit.diagnostics.draws, progress=False)
    print(f"{title}: solver_error {whole_map.attrs['solver_error']:.2%}")
    # So few targets are mapped in double precision.
    for way, found in {"whole map": whole_map.sel(nodes), "these nodes alone": method(targets, progress=False)}.items():
        for name in ("mean", "sd"):
            error = np.abs(found[name] - full[name]) / full["sd"]
            root_mean_square = (error**2).mean() ** 0.5
            print(
                f"  {way:18} {name:5} error over sd: root mean square {root_mean_square:.3%}, largest {error.max():.2%}"
            )
