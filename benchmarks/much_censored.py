"""Fits in which much is censored.

    ./run python benchmarks/much_censored.py simulated [--surveys 20]
    ./run python benchmarks/much_censored.py ngsa --data FOLDER

`simulated` censors 70% of one of two variables at 120 sites, at limits that differ by row, and counts the true
correlations that lie within their 90% intervals. `ngsa` fits the default model, in logs, to 16 elements of the National
Geochemical Survey of Australia. FOLDER holds ngsa_topsoil.csv, the topsoil rows of `NGSAustralia` in R's gmGeostats.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import misfits
import numpy as np
import pandas as pd

import bayesgeo as bg

ELEMENTS = "As Bi Cd Co Cr Cu Mo Ni Pb Sb Sn W Zn Au Pd Pt"


def covered(seed):
    """Whether the correlation of the nugget, and that of the exponential, lie within their intervals."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (120, 2))
    truth = dict(zip(["nugget", "exponential"], rng.uniform(-0.8, 0.8, 2), strict=True))
    fields = {"nugget": 0.6 * rng.normal(size=(2, 120)), "exponential": [misfits.field(points, rng) for _ in "ab"]}
    a, b = sum(np.linalg.cholesky([[1, truth[name]], [truth[name], 1]]) @ fields[name] for name in truth)
    limits = np.quantile(b, rng.choice([0.6, 0.8], len(b)))
    cells = [f"<{limit}" if value < limit else value for value, limit in zip(b, limits, strict=True)]
    samples = bg.Samples(pd.DataFrame(points, columns=["x", "y"]).assign(a=a, b=cells), ["x", "y"], ["a", "b"])
    fit = bg.LMC([bg.Nugget(), bg.Exponential()]).fit(samples, seed=seed, chains=1, draws=400, progress=False)
    intervals = {
        name: np.quantile(fit.idata["posterior"][f"{name}_correlation"][..., 0, 1], [0.05, 0.95]) for name in truth
    }
    return [lower < truth[name] < upper for name, (lower, upper) in intervals.items()]


def ngsa(folder):
    samples = bg.read_samples(folder / "ngsa_topsoil.csv", ["LONGITUDE", "LATITUDE"], ELEMENTS.split(), crs="EPSG:4326")
    fit = bg.LMC(transform="log").fit(samples, seed=1)
    print(fit.diagnostics)
    print(f"{time.process_time():.0f} CPU s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=["simulated", "ngsa"])
    parser.add_argument("--surveys", type=int, default=20)
    parser.add_argument("--data", type=Path, default=Path())
    given = parser.parse_args()
    warnings.simplefilter("ignore", bg.ReliabilityWarning)
    if given.case == "ngsa":
        ngsa(given.data)
    else:
        of_nugget, of_exponential = np.sum([covered(seed) for seed in range(given.surveys)], axis=0)
        print(f"Of {given.surveys} surveys, the nugget's is covered in {of_nugget}, and the other in {of_exponential}.")
