"""100 realisations of three metals on the Jura grid, beside gstat's sequential cosimulation with 40 neighbours.

    taskset -c 0 ./run python benchmarks/simulation.py bayesgeo-demo/fit.nc

Each of ours has its own posterior draw. gstat, which uses one core, has the posterior mean for all.
"""

import resource
import sys
import time
from itertools import combinations_with_replacement

import gstat
import numpy as np

import bayesgeo as bg
from bayesgeo.threads import cores

fit, grid = bg.load(sys.argv[1]), bg.datasets.jura_grid()
fit.simulate(grid.to_frame()[:2], draws=1, progress=False)  # Loads the compiled kernels.
began = time.perf_counter()
fit.simulate(grid, draws=100, seed=1, progress=False)
ours, memory = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

mean, names, lines = fit.coregionalization.parameters.mean(["chain", "draw"]), fit.samples.variables, ["g <- NULL"]
for name in names:
    lines.append(f'g <- gstat(g, "{name}", {name} ~ 1, ~Xloc + Yloc, data[!is.na(data${name}), ], nmax = 40)')
for a, b in combinations_with_replacement(names, 2):
    one = mean.sel(variate=a, variate2=b)
    model = f'vgm({one["nugget_sill"].item()}, "Nug", 0)'
    for scale in ("short", "long"):
        model = f'vgm({one[f"{scale}_sill"].item()}, "Exp", {one[f"{scale}_range"].item() / 3}, add.to = {model})'
    lines.append(f"g <- gstat(g, {f'{a!r}' if a == b else f'c({a!r}, {b!r})'}, model = {model})")
lines.append('cat(system.time(predict(g, nodes, nsim = 100, debug.level = 0))[["elapsed"]])')
data = fit.samples.to_frame().pipe(lambda frame: frame.assign(**np.log(frame[list(names)])))
(theirs,) = gstat.run("\n".join(lines), data=data, nodes=grid.to_frame())
print(f"bayesgeo {ours:.1f} s on {cores()} cores, at most {memory:.2f} GB")
print(f"gstat {theirs:.1f} s: {theirs / ours:.1f} times as long")
