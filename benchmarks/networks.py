"""Monitoring networks: the error at unseen stations, and how the cost grows with the number of values.

    ./run python benchmarks/networks.py ozone --data FOLDER [--variables o8hrmax cMAXTMP WDSP]
    ./run python benchmarks/networks.py growth

`ozone` fits the default model without six of New York's 28 stations, and predicts those on every day. FOLDER holds
ny_ozone.csv, which is `NYdata` of R's spTimer. `growth` times the default model's likelihood and gradient on 30
neighbours, each size in a process of its own.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood.likelihood import likelihood_of
from bayesgeo.problem.geometry.nearness import Geometry, survey_metric

UNSEEN = [2, 7, 12, 17, 22, 27]
# Stations, days, and whether each visit has a time of its own.
SIZES = [
    *[(25, days, False) for days in (250, 1000, 4000)],
    *[(stations, 100, False) for stations in (250, 1000)],
    *[(25, days, True) for days in (250, 1000, 4000)],
]


def ozone(folder, variables):
    frame = pd.read_csv(folder / "ny_ozone.csv")
    frame["date"] = pd.to_datetime(frame[["Year", "Month", "Day"]])
    unseen = frame["s.index"].isin(UNSEEN)
    samples = bg.Samples(frame[~unseen], ["Longitude", "Latitude"], variables, time="date", crs="EPSG:4326")
    fit = bg.LMC().fit(samples, seed=1, progress=False)
    print(fit, f"{time.process_time():.0f} CPU s", sep="\n")
    predicted = fit.predict(frame[unseen], progress=False).sel(variate=variables[0])
    truth = frame.loc[unseen, variables[0]].to_numpy()
    measured = np.isfinite(truth)
    median, lower, upper = (predicted[name].to_numpy()[measured] for name in ("median", "lower", "upper"))
    error = np.sqrt(np.mean((median - truth[measured]) ** 2))
    covered = np.mean((lower <= truth[measured]) & (truth[measured] <= upper))
    print(f"RMSE {error:.2f}; 90% intervals hold {covered:.1%} of {measured.sum()} values")


def cost(stations, days, uneven):
    """CPU seconds for one gradient, and the process's largest size in GB."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.repeat(rng.uniform(0, 300, (stations, 2)), days, axis=0), columns=["x", "y"])
    frame["day"] = np.tile(np.arange(days), stations) + uneven * rng.uniform(0, 1, len(frame))
    frame["value"] = rng.normal(size=len(frame))
    problem = problem_of(bg.LMC(), bg.Samples(frame, ["x", "y"], ["value"], time="day"))
    geometry = Geometry([survey_metric(problem.family, problem.ndim)])
    density = Density(Parametrisation.of(problem).model(likelihood_of(problem, 30, geometry)))
    density(density.centre)
    start = time.process_time()
    for _ in range(3):
        density(density.centre)
    return (time.process_time() - start) / 3, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def growth():
    for stations, days, uneven in SIZES:
        with ProcessPoolExecutor(1) as process:
            seconds, memory = process.submit(cost, stations, days, uneven).result()
        visits = "uneven" if uneven else "daily"
        print(f"{stations} stations, {days} {visits} visits: {seconds:.3f} s, {memory:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=["ozone", "growth"])
    parser.add_argument("--data", type=Path, default=Path())
    parser.add_argument("--variables", nargs="+", default=["o8hrmax"])
    given = parser.parse_args()
    if given.case == "ozone":
        ozone(given.data, given.variables)
    else:
        growth()
