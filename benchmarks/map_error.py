"""The Monte Carlo error of default maps, against cokriging every posterior draw in full.

./run python benchmarks/map_error.py bayesgeo-demo/fit.nc
"""

import sys

import numpy as np

import bayesgeo as bg

fit = bg.load(sys.argv[1])
targets = bg.datasets.jura_grid().to_frame()[::100]
for title, method in {"predict": fit.predict, "components": fit.components}.items():
    default, full = (method(targets), method(targets, draws=fit.diagnostics.chains * fit.diagnostics.draws))
    for name in ("mean", "sd"):
        error = np.abs(default[name] - full[name]) / full["sd"]
        print(f"{title:11} {name:5} error over sd: median {error.median():.2%}, largest {error.max():.2%}")
