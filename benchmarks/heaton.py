"""The competition of Heaton et al. (2019): fit 105,569 cells of land surface temperature, and predict 42,740 others.

    git worktree add RELEASE COMMIT
    ./run --with gpboost python benchmarks/heaton.py DATA RELEASE [release] [laplace] [tenth] [gpboost]

DATA is a folder with `heaton_train.csv.gz` and `heaton_test.csv.gz`, each with the columns lon, lat and temp. The
originals are at github.com/finnlindgren/heatoncomparison. RELEASE is a checkout of the first release.

| Entry | What is fitted, always with a linear drift in lon and lat |
|---|---|
| release | The default model's mode, by the release |
| laplace | The same model by Laplace, by this checkout |
| tenth | That again, on a random tenth of the cells. It is timed, and not scored |
| gpboost | A nugget and one exponential by maximum likelihood, with Vecchia on 30 neighbours and one thread |

Each entry runs in a process of its own. Those of bayesgeo come after a small fit that fills the caches. As in the
competition, the scores are those of a normal distribution with the predicted mean and sd.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scoring import crps_of_normal

ROOT = Path(__file__).parents[1]
COORDS = ["lon", "lat"]
ENTRIES = ["release", "laplace", "tenth", "gpboost"]
OUTSIDE = 0.05
"""The probability outside the intervals that are scored."""


def scores(truth, mean, sd):
    """The formulas are those of Gneiting and Raftery (2007)."""
    error = truth - mean
    crps = crps_of_normal(mean, sd, truth)
    half_width = stats.norm.isf(OUTSIDE / 2) * sd
    miss = np.maximum(np.abs(error) - half_width, 0)
    return {
        "MAE": np.abs(error).mean(),
        "RMSE": np.sqrt((error**2).mean()),
        "CRPS": crps.mean(),
        "interval score": (2 * half_width + 2 / OUTSIDE * miss).mean(),
        "coverage, %": 100 * (miss == 0).mean(),
    }


def timed(work):
    """The result, and the CPU time of all threads."""
    began = time.process_time()
    result = work()
    return result, time.process_time() - began


def by_bayesgeo(train, test, method):
    import bayesgeo as bg

    model = bg.LMC(mean=bg.Mean(drift=COORDS))
    with warnings.catch_warnings(action="ignore"):
        model.fit(bg.Samples(train[:: len(train) // 60], COORDS, ["temp"]), method="map", seed=0, progress=False)

    samples = bg.Samples(train, COORDS, ["temp"])
    fit, fitting = timed(lambda: model.fit(samples, method=method, seed=1, progress=False))
    print(f"{fit.diagnostics}\nThe fit took {fitting:.0f} CPU s.", file=sys.stderr, flush=True)
    if test is None:
        return {"fit, CPU s": fitting}
    maps, predicting = timed(lambda: fit.predict(test[COORDS], progress=False))
    mean = maps["mean"].to_numpy().ravel()
    sd = maps["sd"].to_numpy().ravel()
    return {"fit, CPU s": fitting, "predict, CPU s": predicting, **scores(test["temp"].to_numpy(), mean, sd)}


def by_gpboost(train, test):
    import gpboost

    def drift(cells):
        return np.column_stack([np.ones(len(cells)), cells[COORDS] - train[COORDS].mean()])

    def fit():
        model = gpboost.GPModel(
            gp_coords=train[COORDS].to_numpy(),
            cov_function="exponential",
            gp_approx="vecchia",
            num_neighbors=30,
            num_parallel_threads=1,
            seed=1,
        )
        model.fit(train["temp"].to_numpy(), drift(train))
        return model

    model, fitting = timed(fit)
    targets = {"gp_coords_pred": test[COORDS].to_numpy(), "X_pred": drift(test)}
    maps, predicting = timed(lambda: model.predict(**targets, predict_var=True, predict_response=True))
    print(f"GPBoost {gpboost.__version__}\n{model.get_cov_pars()}", file=sys.stderr)
    found = scores(test["temp"].to_numpy(), maps["mu"], np.sqrt(maps["var"]))
    return {"fit, CPU s": fitting, "predict, CPU s": predicting, **found}


def measure(entry, data):
    train = pd.read_csv(Path(data) / "heaton_train.csv.gz")
    test = pd.read_csv(Path(data) / "heaton_test.csv.gz")
    if entry == "gpboost":
        row = by_gpboost(train, test)
    elif entry == "tenth":
        row = by_bayesgeo(train.sample(frac=0.1, random_state=0).sort_index(), None, "laplace")
    else:
        row = by_bayesgeo(train, test, "map" if entry == "release" else "laplace")
    row["peak memory, GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps(row))


def compare(data, release, entries):
    rows = {}
    for entry in entries:
        environment = dict(os.environ)
        if entry != "gpboost":
            environment["PYTHONPATH"] = str(release if entry == "release" else ROOT)
        output = subprocess.check_output([sys.executable, __file__, "--measure", entry, data], env=environment)
        rows[entry] = json.loads(output.splitlines()[-1])
    table = pd.DataFrame(rows)
    print(table.round(4).to_string(na_rep=""))
    for other in ("release", "tenth"):
        if {"laplace", other} <= set(table):
            print(f"Fit, laplace / {other}: {rows['laplace']['fit, CPU s'] / rows[other]['fit, CPU s']:.2f}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--measure", entry, data]:
            measure(entry, data)
        case [data, release, *entries] if set(entries) <= set(ENTRIES):
            compare(data, Path(release).resolve(), entries or ENTRIES)
        case _:
            sys.exit(__doc__)
