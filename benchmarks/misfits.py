"""How often does `fit.check()` name a misfit that was planted, and how often one that is not there?

    ./run python benchmarks/misfits.py [KIND...] [--surveys 20] [--sites 200]

Each survey is simulated by formulas that share no code with bayesgeo, and a nugget and one exponential are fitted at
their mode. `none` plants nothing. `prior` needs a posterior, and so takes NUTS.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import bayesgeo as bg

NAMES = {
    "none": (),
    "outliers": ("outliers",),
    "skew": ("skew",),
    "tails": ("tails", "outliers"),
    "level": ("level",),
    "region": ("region",),
    "covariate": ("covariate",),
    "correlation": ("correlation",),
    "anisotropy": ("anisotropy",),
    "sampling": ("sampling",),
    "prior": ("prior",),
}
"""For each misfit that can be planted, the kinds of finding that name it."""


def field(points, rng, reach=40.0):
    """An exponential field of variance 1."""
    correlation = np.exp(-3 * cdist(points, points) / reach)
    return np.linalg.cholesky(correlation + 1e-10 * np.eye(len(points))) @ rng.normal(size=len(points))


def survey(kind, sites, rng):
    """A field with a nugget of sd 0.4, on a square of side 100, with one misfit."""
    points = rng.uniform(0, 100, (5 * sites if kind == "sampling" else sites, 2))
    smooth = field(points * [1, 5 if kind == "anisotropy" else 1], rng, 80 if kind == "anisotropy" else 40)
    if kind == "sampling":
        # A first campaign at random, and a second on the richest fifth of the ground.
        richest = sites // 2 + np.flatnonzero(smooth[sites // 2 :] > np.quantile(smooth, 0.8))[: sites // 2]
        chosen = np.append(np.arange(sites // 2), richest)
        points, smooth = points[chosen], smooth[chosen]
    noise = 0.4 * rng.normal(size=len(points))
    rock = rng.choice(["chalk", "marl", "clay"], len(points))
    if kind == "tails":
        noise = 0.4 * rng.standard_t(2.5, len(points))
    if kind == "skew":
        noise = rng.exponential(size=len(points))
    if kind == "covariate":
        noise *= np.where(rock == "clay", 4, 1)
    values = smooth + noise
    if kind == "outliers":
        values[0] += 6
    if kind == "level":
        values = np.exp(0.6 * values)
    if kind == "region":
        values *= 3 ** (points[:, 0] > 50)
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "rock": rock, "v": values})


def fitted(kind, sites, seed):
    """For `correlation` the range is fixed at a tenth of the truth, and for `prior` it is held below a quarter."""
    samples = bg.Samples(survey(kind, sites, np.random.default_rng(seed)), ["x", "y"], ["v"])
    reach = {"correlation": 4.0, "prior": bg.priors.Uniform(2, 10)}.get(kind)
    with warnings.catch_warnings(action="ignore", category=bg.ReliabilityWarning):
        model = bg.LMC([bg.Nugget(), bg.Exponential(range=reach)])
        return model.fit(samples, method="nuts" if kind == "prior" else "map", seed=seed, progress=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", default=list(NAMES))
    parser.add_argument("--surveys", type=int, default=20)
    parser.add_argument("--sites", type=int, default=200)
    given = parser.parse_args()
    for each in given.kinds:
        tables = [fitted(each, given.sites, seed).check().findings for seed in range(given.surveys)]
        named = sum(table["kind"].isin(NAMES[each]).any() if NAMES[each] else bool(len(table)) for table in tables)
        warned = sum(table["is_material"].any() for table in tables)
        kinds = pd.concat(tables)["kind"].value_counts().to_dict()
        print(f"{each}: named in {named} of {given.surveys}, with a warning from fit in {warned}. {kinds}", flush=True)
