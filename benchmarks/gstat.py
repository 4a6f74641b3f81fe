"""Run R's gstat beside bayesgeo. It needs Rscript, and Debian's r-cran-gstat or the same from CRAN.

gstat's cokriging is several times slower on R's reference BLAS, so install a fast one too: Debian's libopenblas0.
"""

import os
import subprocess
import tempfile
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

_CPU_SECONDS = 'cpu_seconds <- function(job) sum(system.time(job)[c("user.self", "sys.self")])'


def _last_line(code, **tables):
    # On one core, more threads would only add to its CPU time.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        reads = "".join(f'{name} <- read.csv("{name}.csv")\n' for name in tables)
        Path(folder, "script.R").write_text(f"suppressMessages(library(gstat))\n{_CPU_SECONDS}\n{reads}{code}")
        done = subprocess.run(
            ["Rscript", "script.R"], cwd=folder, env=environment, capture_output=True, text=True, check=False
        )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout.splitlines()[-1]


def run(code, **tables):
    """Run R code in which each table is a data frame, and return the numbers on the last line that it prints."""
    return [float(word) for word in _last_line(code, **tables).split()]


def described():
    """gstat's version and its libraries for linear algebra, with a warning unless those are known to be fast."""
    text = _last_line(
        'cat("gstat", format(packageVersion("gstat")), "with BLAS", '
        'extSoftVersion()[["BLAS"]], "and LAPACK", La_library())'
    )
    if any(name in text.lower() for name in ("openblas", "mkl", "blis", "accelerate", "veclib")):
        return text
    return f"{text}\nWARNING: that may be the reference BLAS, on which gstat is not at its best. Install OpenBLAS."


def predict(fit, grid, nearest="Inf", realisations=0):
    """Under the mean of the default Jura posterior: gstat's CPU seconds, and its first result at the first node."""
    mean, names = fit.coregionalization.parameters.mean(["chain", "draw"]), fit.samples.variables
    lines = [f'g <- gstat(g, "{x}", {x} ~ 1, ~Xloc + Yloc, data[!is.na(data${x}), ], nmax = {nearest})' for x in names]
    for a, b in combinations_with_replacement(names, 2):
        one = mean.sel(variate=a, variate2=b)
        model = f'vgm({one["nugget_sill"].item()}, "Nug", 0)'
        for scale in ("short", "long"):
            model = f'vgm({one[f"{scale}_sill"].item()}, "Exp", {one[f"{scale}_range"].item() / 3}, add.to = {model})'
        lines.append(f"g <- gstat(g, {f'{a!r}' if a == b else f'c({a!r}, {b!r})'}, model = {model})")
    lines.append(f"seconds <- cpu_seconds(found <- predict(g, nodes, nsim = {realisations}, debug.level = 0))")
    lines.append("cat(seconds, found[1, 3])")
    data = fit.samples.to_frame().pipe(lambda frame: frame.assign(**np.log(frame[list(names)])))
    return run("\n".join(["g <- NULL", *lines]), data=data, nodes=grid.to_frame())
