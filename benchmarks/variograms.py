"""All variograms of 15 variables at 1,200 sites beside gstat, and the memory for 78,000 sites.

taskset -c 0 ./run python benchmarks/variograms.py
"""

import resource
import time
import timeit
from pathlib import Path

import gstat
import numpy as np
import pandas as pd

import bayesgeo as bg
from bayesgeo.threads import cores

rng, names, edges = np.random.default_rng(0), [f"v{i}" for i in range(15)], np.linspace(0, 50, 17)
frame = pd.DataFrame(np.c_[rng.uniform(0, 100, (1200, 2)), rng.normal(size=(1200, 15))], columns=["x", "y", *names])


def ours():
    return bg.variogram(bg.Samples(frame, ["x", "y"], names), edges)


last = ours()["gamma"][-1, 0, 1].item()  # The first call also loads the compiled kernel.
seconds = np.median(timeit.repeat(ours, timer=time.process_time, number=1, repeat=5))
theirs, their_last = gstat.run(
    """g <- NULL
    for (name in names(data)[-(1:2)]) g <- gstat(g, name, as.formula(paste(name, "~ 1")), ~x + y, data)
    times <- numeric(5)
    for (i in 1:5) times[i] <- cpu_seconds(v <- variogram(g, boundaries = seq(0, 50, length.out = 17)))
    cat(median(times), format(tail(v$gamma[v$id == "v0.v1"], 1), digits = 15))""",
    data=frame,
)
assert np.isclose(last, their_last, rtol=1e-8)
print(gstat.described())
print(f"120 variograms: bayesgeo {seconds:.3f} CPU s on {cores()} cores")
print(f"gstat {theirs:.2f} CPU s: {theirs / seconds:.0f} times as long")

walker = bg.Samples(
    pd.read_csv(Path(__file__).parents[1] / "case_studies/walker/exhaustive.csv.xz"), ["X", "Y"], ["U", "V"]
)
seconds = timeit.timeit(lambda: bg.variogram(walker), number=1)
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"78,000 sites, two variables: {seconds:.1f} s, at most {memory:.2f} GB")
