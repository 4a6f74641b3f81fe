"""Censored values inside the posterior, against half the detection limit in their place.

    ./run python benchmarks/censoring.py run results.jsonl [--seeds 0 30]
    ./run python benchmarks/censoring.py report results.jsonl

A log-normal variable is sampled at 100 sites, with the limit at its 30% quantile, and predicted at 100 more.
"""

import json

import numpy as np
import pandas as pd
import replicates
from scipy.spatial.distance import cdist
from scipy.special import ndtri

import bayesgeo as bg

CASES = {"sd 0.5": 0.5, "sd 1": 1.0, "sd 2": 2.0}
"""The standard deviation of the logarithm, whose mean is zero. A fifth of its variance is nugget."""


def replicate(case, seed):
    rng, sd = np.random.default_rng(seed), CASES[case]
    points = rng.uniform(0, 100, (200, 2))
    matrix = 0.8 * np.exp(-3 * cdist(points, points) / 30) + 0.2 * np.eye(200)
    logs, limit = sd * np.linalg.cholesky(matrix) @ rng.normal(size=200), np.exp(sd * ndtri(0.3))
    frame, found = pd.DataFrame(points, columns=["x", "y"]).assign(a=np.exp(logs)), {}
    for name, cell in {"censored": f"<{limit}", "halved": limit / 2}.items():
        given = frame.assign(a=frame["a"].astype(object).mask(frame["a"] < limit, cell))[:100]
        model = bg.LMC([bg.Nugget(), bg.Exponential(name="e")], transform="log")
        fit = model.fit(bg.Samples(given, ["x", "y"], "a"), seed=seed, progress=False)
        posterior, maps = fit.idata["posterior"], fit.predict(frame[100:], progress=False).squeeze()
        lower, median, upper = (np.log(maps[field].to_numpy()) for field in ("lower", "median", "upper"))
        scores = {
            "prediction": (
                np.mean((lower <= logs[100:]) & (logs[100:] <= upper)),
                np.mean((median - logs[100:]) ** 2) / sd**2,
            )
        }
        total = (posterior["e_sill"] + posterior["nugget_sill"]) / sd**2
        for key, draws in {"mean": posterior["drift"] / sd, "log sill": np.log(total)}.items():
            low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95])
            scores[key] = float(low <= 0 <= high), middle**2
        found |= {f"{name}, {key}": score for key, score in scores.items()}
        found |= {f"{name} {key}": getattr(fit.diagnostics, key) for key in ("converged", "seconds")}
    return found


def report(path):
    for case, runs in pd.DataFrame(map(json.loads, path.read_text().splitlines())).groupby("case"):
        print(f"{case}: {len(runs)} replicates; {runs['censored converged'].sum()} censored fits converged,", end=" ")
        print(f"in {(runs['censored seconds'] / runs['halved seconds']).median():.1f} times as long")
        for name, scores in sorted(runs.filter(like=", ").items(), key=lambda item: item[0].split(", ")[::-1]):
            coverage, squared = np.mean(list(scores), axis=0)
            print(f"  {name:22} 90% coverage {coverage:.0%}, RMSE {np.sqrt(squared):.3f}")


if __name__ == "__main__":
    replicates.main(__doc__, CASES, replicate, report)
