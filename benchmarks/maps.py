"""The Jura maps beside gstat's global cokriging, and their Monte Carlo error.

taskset -c 0 ./run python benchmarks/maps.py bayesgeo-demo/fit.nc
"""

import sys
import timeit
from dataclasses import replace

import gstat
import numpy as np

import bayesgeo as bg
from bayesgeo.threads import cores

fit, grid = bg.load(sys.argv[1]), bg.datasets.jura_grid()
mean = fit.coregionalization.parameters.mean(["chain", "draw"])
structures = [
    replace(s, **{key: mean[name].to_numpy() for key in ("sill", "range") if (name := f"{s.name}_{key}") in mean})
    for s in fit.model.structures
]
fixed = replace(fit.model, structures=structures).fit(fit.samples)
first = np.log(fixed.predict(grid.to_frame()[:1])["median"][0].item())  # This also loads the compiled kernels.

theirs, their_first = gstat.predict(fit, grid)
assert np.isclose(first, their_first, rtol=1e-5)
print(f"gstat, one model     {theirs:5.1f} s")
for title, each in {"one model": fixed, "posterior": fit}.items():
    seconds = timeit.timeit(lambda each=each: each.predict(grid, progress=False), number=1)
    print(f"bayesgeo, {title}  {seconds:5.1f} s on {cores()} cores: {theirs / seconds:.1f} times as fast")

targets = grid.to_frame()[::40]
for title, method in {"predict": fit.predict, "components": fit.components}.items():
    default, full = method(targets), method(targets, draws=fit.diagnostics.chains * fit.diagnostics.draws)
    for name in ("mean", "sd"):
        error = np.abs(default[name] - full[name]) / full["sd"]
        print(
            f"{title:11} {name:5} error over sd: root mean square {(error**2).mean() ** 0.5:.2%}, largest "
            f"{error.max():.2%}"
        )
