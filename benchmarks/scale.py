"""Time and memory on large surveys of two variables. Each case runs in a process of its own.

    ./run python benchmarks/scale.py CASE...

A number times the plan and one gradient at so many sites: drawn from Walker Lake up to its 78,000, and beyond that
scattered, with values from sums of random waves. `walker` fits all of Walker Lake by Laplace, and uses the fit. `grid`
maps a million nodes from the 470 Walker Lake samples, under one model.
"""

import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood.likelihood import likelihood_of

WALKER = Path(__file__).parents[1] / "case_studies/walker"


@contextmanager
def timed(title):
    began, cpu = time.perf_counter(), time.process_time()
    yield
    memory, cpu = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, time.process_time() - cpu
    print(
        f"  {title:14} {time.perf_counter() - began:7.2f} s, {cpu:7.2f} s of CPU, at most {memory:.2f} GB so far",
        flush=True,
    )


def survey(sites):
    """Walker Lake's skewed values are taken as their square roots."""
    if sites <= 78_000:
        frame = pd.read_csv(WALKER / "exhaustive.csv.xz").sample(sites, random_state=0).sort_index()
        return bg.Samples(frame.assign(**np.sqrt(frame[["U", "V"]])), ["X", "Y"], ["U", "V"])
    rng = np.random.default_rng(0)
    points = rng.uniform(0, sites**0.5, (sites, 2))
    field = sum(np.cos(points @ rng.standard_cauchy(2) / 10 + rng.uniform(0, 7)) for _ in range(32)) / 4
    frame = pd.DataFrame(np.c_[points, field[:, None] + rng.normal(size=(sites, 2)) / 2], columns=["X", "Y", "U", "V"])
    return bg.Samples(frame, ["X", "Y"], ["U", "V"])


def gradient(sites):
    prepared = problem_of(bg.LMC(), survey(sites))
    with timed("plan"):
        solver = likelihood_of(prepared, 30)
    density = Density(Parametrisation.of(prepared).model(solver))
    assert np.isfinite(density(density.centre)[0])
    with timed("gradient"):
        density(density.centre)


def walker():
    samples = survey(78_000)
    with timed("fit"):
        fit = bg.LMC().fit(samples, method="laplace", seed=1)
    print(fit.diagnostics)
    grid = bg.Grid(X=np.arange(1.5, 260, 2), Y=np.arange(1.5, 300, 2))
    with timed("predict"):
        fit.predict(grid)
    with timed("components"):
        fit.components(grid)
    with timed("10 realisations"):
        fit.simulate(grid, draws=10, seed=1)
    with timed("az.loo"):
        print(az.loo(fit.idata))


def grid():
    samples = bg.read_samples(WALKER / "samples.csv", ["X", "Y"], ["U", "V"])
    fit = bg.LMC([bg.Nugget(), bg.Spherical()]).fit(samples, method="map", seed=1)
    with timed("predict"):
        fit.predict(bg.Grid(X=np.linspace(1, 260, 1000), Y=np.linspace(1, 300, 1000)))


if __name__ == "__main__":
    match sys.argv[1:]:
        case [case] if case.isdigit() or case in ("walker", "grid"):
            print(case, flush=True)
            gradient(int(case)) if case.isdigit() else {"walker": walker, "grid": grid}[case]()
        case [_, _, *_] as cases:
            for case in cases:
                subprocess.run([sys.executable, __file__, case], check=True)
        case _:
            sys.exit(__doc__)
