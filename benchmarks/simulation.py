"""100 realisations of three metals on the Jura grid, beside gstat's sequential cosimulation with 40 neighbours.

    taskset -c 0 ./run python benchmarks/simulation.py bayesgeo-demo/fit.nc

Each of ours has its own posterior draw. gstat, which uses one core, has the posterior mean for all.
"""

import resource
import sys
import time

import gstat

import bayesgeo as bg
from bayesgeo.threads import cores

fit, grid = bg.load(sys.argv[1]), bg.datasets.jura_grid()
fit.simulate(grid.to_frame()[:2], draws=1, progress=False)  # Loads the compiled kernels.
began = time.process_time()
fit.simulate(grid, draws=100, seed=1, progress=False)
ours = time.process_time() - began
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

theirs, _ = gstat.predict(fit, grid, nearest=40, realisations=100)
print(gstat.described())
print(f"bayesgeo {ours:.1f} CPU s on {cores()} cores, at most {memory:.2f} GB")
print(f"gstat {theirs:.1f} CPU s: {theirs / ours:.1f} times as long")
