"""What the posterior buys over cokriging with one least-squares model.

    ./run python benchmarks/plug_in.py run results.jsonl [--cases ...] [--seeds 0 30]
    ./run python benchmarks/plug_in.py report results.jsonl

Both fit `LMC()` to the same data. A case named by a number simulates surveys of so many sites, and "-short" divides
their ranges by three, away from the prior's centre. These also fit the posterior's mode. A real survey is cut at random
into five folds, which seeds 0 to 4 predict in turn from the other four; under "-fifth", each fold predicts the rest. To
save time the posterior has one chain of 300 draws. The CRPS is that of a normal distribution with the reported mean and
sd, in units of the variable's standard deviation.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import replicates
import simulators
from scipy import stats
from scoring import crps_of_normal

import bayesgeo as bg

FOLDS, TARGETS = 5, 100
METHODS = {"posterior": {"chains": 1, "draws": 300}, "plug-in": {"method": "wls"}, "mode": {"method": "map"}}


def _scaled(samples, transform):
    frame, variables = samples.to_frame(), list(samples.variables)
    values = transform(frame[variables])
    return frame.assign(**values / values.std()), list(samples.coords), variables


def _walker():
    return bg.read_samples(Path(__file__).parents[1] / "case_studies/walker/samples.csv", ["X", "Y"], ["U", "V"])


SURVEYS = {
    "jura": lambda: _scaled(bg.datasets.jura(hold_out=[]), np.log),
    "meuse": lambda: _scaled(bg.datasets.meuse(), np.log),
    "walker": lambda: _scaled(_walker(), np.sqrt),
}
CASES = ["30", "60", "150", "60-short", *SURVEYS, *(f"{name}-fifth" for name in SURVEYS)]


def scores(found, truth):
    """The coverage of 90% intervals, and the mean CRPS. Components have no quantiles, and take those of a normal."""
    mean, sd, known = found["mean"].to_numpy(), np.maximum(found["sd"].to_numpy(), 1e-12), np.isfinite(truth)
    lower, upper = (found["lower"], found["upper"]) if "lower" in found else stats.norm.interval(0.9, mean, sd)
    crps = crps_of_normal(mean, sd, truth)
    return np.asarray((lower <= truth) & (truth <= upper))[known].mean(), crps[known].mean()


def _fits(samples, seed, methods):
    """Least squares may refuse the data, or find a model that allows no cokriging."""
    for name in methods:
        try:
            fit = bg.LMC().fit(samples, seed=seed, progress=False, **METHODS[name])
        except bg.InputError:
            continue
        if not fit.diagnostics.singular:
            yield name, fit


def true_model(rng):
    """Two variables of unit variance in a square of side 100. The ranges lie about the default prior's centre."""
    shares, correlations = rng.dirichlet([1.5, 2, 2], 2).T, rng.uniform(-0.3, 0.9, 3)
    sills = [np.sqrt(np.outer(s, s)) * [[1, r], [r, 1]] for s, r in zip(shares, correlations, strict=True)]
    return sills, np.exp(rng.uniform(np.log([8, 40]), np.log([25, 100])))


def simulated(sites, seed, factor):
    rng = np.random.default_rng([seed, sites])
    (nugget, short, long), (near, far) = true_model(rng)
    points = rng.uniform(0, 100, (sites + TARGETS, 2))
    short_and_long = {"short": (short, factor * near), "long": (long, factor * far)}
    parts = {name: simulators.component(rng, points, *each) for name, each in short_and_long.items()}
    values = sum(parts.values()) + np.linalg.cholesky(nugget) @ rng.normal(size=(2, len(points)))
    frame = pd.DataFrame(np.c_[points, values.T], columns=["x", "y", "a", "b"])
    samples = bg.Samples(frame[:sites].assign(b=frame["b"][sites // 4 : sites]), ["x", "y"], ["a", "b"])
    known = [bg.Exponential(name=name, sill=sill, range=reach) for name, (sill, reach) in short_and_long.items()]
    found = {}
    for method, fit in [
        *_fits(samples, seed, METHODS),
        ("true model", bg.LMC([bg.Nugget(sill=nugget), *known]).fit(samples)),
    ]:
        components = fit.components(frame[sites:], progress=False)
        found[method] = {name: scores(components.sel(structure=name), part[:, sites:]) for name, part in parts.items()}
        found[method]["prediction"] = scores(fit.predict(frame[sites:], progress=False), values[:, sites:])
    return found


def real(case, fold):
    frame, coords, variables = SURVEYS[case.removesuffix("-fifth")]()
    hidden = (np.random.default_rng(0).permutation(len(frame)) % FOLDS == fold) != case.endswith("-fifth")
    targets, truth = frame[hidden], frame[hidden][variables].to_numpy().T
    fits = _fits(bg.Samples(frame[~hidden], coords, variables), fold, ["posterior", "plug-in"])
    return {method: {"prediction": scores(fit.predict(targets, progress=False), truth)} for method, fit in fits}


def replicate(case, seed):
    if (sites := case.removesuffix("-short")).isdigit():
        return {"scores": simulated(int(sites), seed, 1 if sites == case else 1 / 3)}
    return {"scores": real(case, seed)} if seed < FOLDS else None


def report(path):
    runs = [json.loads(line) for line in path.read_text().splitlines()]
    rows = [
        (run["case"], what, run["seed"], method, *score)
        for run in runs
        for method, each in run["scores"].items()
        for what, score in each.items()
    ]
    results = pd.DataFrame(rows, columns=["case", "what", "seed", "method", "coverage", "crps"])
    for (case, what), own in results.groupby(["case", "what"], sort=False):
        table = own.pivot(index="seed", columns="method", values=["coverage", "crps"])
        both = table["crps"].dropna()
        gain = (both["plug-in"] - both["posterior"]) / both["plug-in"].mean()
        print(f"{case}, {what}: {len(table)} replicates, {len(both)} with every method")
        for method, coverage in table["coverage"].items():
            print(
                f"  {method:10} covers {coverage.mean():.1%} (se {coverage.sem():.1%}), CRPS {both[method].mean():.3f}"
            )
        print(f"  CRPS lower by {gain.mean():.1%} (se {gain.sem():.1%}), and in {(gain > 0).sum()} replicates")


if __name__ == "__main__":
    replicates.main(__doc__, CASES, replicate, report, seeds=30)
