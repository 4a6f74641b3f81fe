"""How accurate are fits on the diagonal stand-in?

    ./run python benchmarks/stand_in.py [jura] [meuse] [seven] [clustered] [twenty] [--seed 1]

The first four weight a default fit's draws by the exact likelihood, which gives the exact solver's posterior. Both sets
of means and sds then come from the same draws, so their difference has far less Monte Carlo error than two fits would
leave. `twenty` counts the true correlations of 20 simulated variables that lie within their 90% intervals.
"""

import argparse
import time
from unittest import mock

import fit_cases
import numpy as np

import bayesgeo as bg
from bayesgeo.inference import stand_in_error
from bayesgeo.threads import thread_map

WEIGHTED_DRAWS = 600


def against_exact(name, seed):
    model, samples = fit_cases.case(name)
    with mock.patch.object(stand_in_error, "from_values", wraps=stand_in_error.from_values) as check:
        began = time.process_time()
        fit = model.fit(samples, seed=seed, progress=False)
    print(f"{name}, {time.process_time() - began:.0f} CPU s\n{fit.diagnostics}")
    if fit.diagnostics.stand_in is None:
        return

    stand_in, true, points, entries = check.call_args.args
    used = np.linspace(0, len(points) - 1, WEIGHTED_DRAWS).astype(int)
    log_ratios = np.array(thread_map(lambda point: true(point)[0] - stand_in(point)[0], points[used]))
    weights = np.exp(log_ratios - log_ratios.max())
    entries = entries[used]
    mean = np.average(entries, axis=0, weights=weights)
    sd = np.sqrt(np.average((entries - mean) ** 2, axis=0, weights=weights))
    print(
        f"The log ratio has sd {log_ratios.std():.2f}. Means differ by at most "
        f"{np.abs((entries.mean(axis=0) - mean) / sd).max():.2f} sd, and sds by "
        f"{np.abs(entries.std(axis=0) / sd - 1).max():.0%}.\n",
        flush=True,
    )


def twenty(seed):
    samples, sills = fit_cases.clustered(20, 300, seed)
    fit = bg.LMC().fit(samples, seed=seed, progress=False)
    print(fit.diagnostics)
    pairs = np.tril_indices(20, -1)
    for name, sill in sills.items():
        sd = np.sqrt(sill.diagonal())
        true = sill / np.outer(sd, sd)
        lower, upper = np.quantile(fit.idata["posterior"][f"{name}_correlation"], [0.05, 0.95], axis=(0, 1))
        print(f"{name}: {((lower < true) & (true < upper))[pairs].mean():.1%} of 190 correlations", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=["jura", "meuse", "seven", "clustered", "twenty"])
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    for each in given.cases:
        if each == "twenty":
            twenty(given.seed)
        else:
            against_exact(each, given.seed)
