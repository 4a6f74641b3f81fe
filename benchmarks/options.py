"""Are `robust=True`, `transform="auto"` and `spread=` calibrated, and what do they cost where they are not needed?

    ./run python benchmarks/options.py run results.jsonl [--cases ...] [--seeds 0 100]
    ./run python benchmarks/options.py report results.jsonl

The first three cases are simulation-based calibration, as in calibration.py, of one variable at 50 sites. That needs
priors which owe nothing to the values, so the numbers that these options take from them are held fixed. `cost` fits a
plain Gaussian survey of 100 sites with each option, and scores 300 other sites.
"""

import json
from contextlib import ExitStack
from unittest import mock

import calibration
import misfits
import numpy as np
import pandas as pd
import replicates
from scipy import stats
from scoring import crps_of_draws

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.data.learned_transform import LearnedTransform

OPTIONS = {"robust": {"robust": True}, "auto": {"transform": "auto"}, "spread": {"spread": ["depth", "rock", "smooth"]}}
CASES = [*OPTIONS, "cost"]
SITES = 50
KEPT = 29
THINNING = 6
TYPICAL_DIFFERENCE = 3.0
QUANTILES = 3 * np.exp(0.33 * stats.norm.ppf((np.arange(16) + 0.5) / 16))
MEAN = 3.0


def around(median):
    return bg.priors.LogNormal(np.log(median), 0.3)


def back_transformed(values, power, skew, tails):
    """The inverse of the transform "auto", from the manual's description of it."""
    powered = stats.boxcox(QUANTILES / np.median(QUANTILES), power)
    bent = np.sinh((np.arcsinh(stats.zscore(powered)) - skew) / tails)
    wanted = bent.mean() + bent.std() * (values - QUANTILES.mean()) / QUANTILES.std()
    unbent = powered.mean() + powered.std() * np.sinh(tails * np.arcsinh(wanted) + skew)
    return np.median(QUANTILES) * np.maximum(1 + power * unbent, 0) ** (1 / power)


def log_spread(frame, rng):
    """Draw the coefficients. The features depend on the sites alone, and are the package's own."""
    samples = bg.Samples(frame[1:].assign(v=rng.normal(size=SITES)), ["x", "y"], ["v"])
    spread = problem_of(bg.LMC(**OPTIONS["spread"]), samples).observations.spread
    sds = np.full(len(spread.labels), 0.3)
    for where in spread.families.values():
        sds[where] = abs(rng.normal(0, 0.4))
    coefficients = sds * rng.normal(size=len(sds))
    return spread.features(frame, frame[["x", "y"]].to_numpy()) @ coefficients, coefficients


def simulated(case, rng):
    """A survey whose first row is the target, and the true value of each quantity that is ranked."""
    frame = pd.DataFrame(rng.uniform(0, 20, (SITES + 1, 2)), columns=["x", "y"])
    frame = frame.assign(depth=rng.uniform(size=len(frame)), rock=np.resize(["chalk", "marl", "clay"], len(frame)))
    nugget_sd, sd, reach = rng.lognormal(np.log([0.4, 1, 8]), 0.3)
    truth = {"nugget_sill": nugget_sd**2, "e_sill": sd**2, "e_range": reach}
    field = sd * misfits.field(frame[["x", "y"]], rng, reach) + nugget_sd * rng.normal(size=len(frame))
    values = MEAN + field
    if case == "robust":
        scale = rng.uniform(0, 0.03 * TYPICAL_DIFFERENCE)
        sds = scale * np.abs(rng.standard_cauchy(SITES))
        values[1:] += sds * rng.normal(size=SITES)
        truth |= {"gross_error_scale": scale, "gross_error_sd": sds[0]}
    if case == "auto":
        power = stats.truncnorm.rvs(-1 / 0.7, 1 / 0.7, 1, 0.7, random_state=rng)
        shape = {
            "transform_power": power,
            "transform_skew": rng.normal(0, 0.3),
            "transform_tails": rng.lognormal(0, 0.2),
        }
        values = back_transformed(values, *shape.values())
        truth |= shape
    if case == "spread":
        logs, coefficients = log_spread(frame, rng)
        values = MEAN + np.exp(logs) * field
        truth["spread_coefficient"] = coefficients[0]
    return frame.assign(v=values), truth


def ranks(case, seed):
    rng = np.random.default_rng([seed, CASES.index(case)])
    frame, truth = simulated(case, rng)
    structures = [
        bg.Nugget(sill=bg.priors.LKJ(1, around(0.4))),
        bg.Exponential(name="e", sill=bg.priors.LKJ(1, around(1)), range=around(8)),
    ]
    model = bg.LMC(structures, mean=bg.Mean(known={"v": MEAN}), **OPTIONS[case])
    first_guess = LearnedTransform(QUANTILES, True).shaped(*map(np.array, (1.0, 0.0, 1.0)))
    with ExitStack() as held:
        held.enter_context(mock.patch.object(LearnedTransform, "fitted", return_value=first_guess))
        held.enter_context(
            mock.patch("bayesgeo.problem.observation.gross_errors.robust_sd", return_value=TYPICAL_DIFFERENCE)
        )
        # With fixed quantiles, a known mean has a meaning under a learned transform.
        held.enter_context(mock.patch("bayesgeo.problem.specification.check_options"))
        samples = bg.Samples(frame[1:], ["x", "y"], ["v"])
        fit = model.fit(samples, seed=seed, chains=1, tune=150, draws=KEPT * THINNING, progress=False)
        target = frame["v"][0]
        above = fit.predict(frame[:1], thresholds={"v": target}, progress=False)["exceedance"].item()

    posterior = fit.idata["posterior"].to_dataset().isel(chain=0, draw=slice(None, None, THINNING))
    drawn = {name: posterior[name].to_numpy().reshape(KEPT, -1)[:, 0] for name in truth}
    found = {name: ((drawn[name] < truth[name]).sum() + rng.random()) / (KEPT + 1) for name in truth}
    is_zero = case == "auto" and target == 0
    found["prediction"] = (1 - above) * (rng.random() if is_zero else 1)
    return {"ranks": found, "divergences": fit.diagnostics.divergences}


def cost(seed):
    frame = misfits.survey("none", 400, np.random.default_rng(seed)).assign(v=lambda table: table["v"] + 10)
    samples = bg.Samples(frame[:100], ["x", "y"], ["v"])
    found = {}
    for name, option in {"plain": {}, **OPTIONS, "spread": {"spread": "smooth"}}.items():
        fit = bg.LMC([bg.Nugget(), bg.Exponential()], **option).fit(
            samples, seed=seed, chains=1, draws=300, progress=False
        )
        drawn = fit.simulate(frame[100:], 1000, seed=seed, progress=False).to_numpy()[:, 0]
        found[name] = crps_of_draws(drawn, frame["v"][100:].to_numpy()).mean()
    return {"crps": found}


def replicate(case, seed):
    return cost(seed) if case == "cost" else ranks(case, seed)


def report(path):
    results = pd.DataFrame(map(json.loads, path.read_text().splitlines()))
    for case, runs in results.groupby("case"):
        if case == "cost":
            table = pd.DataFrame(list(runs["crps"]))
            excess = table.div(table["plain"], axis=0).drop(columns="plain") - 1
            print(f"CRPS over the plain model's, in {len(runs)} surveys:")
            print("  " + "; ".join(f"{name} {each.mean():+.2%} (se {each.sem():.2%})" for name, each in excess.items()))
            continue
        table = pd.DataFrame(list(runs["ranks"]))
        chances = table.apply(calibration.p_value)
        print(f"{case}: {len(runs)} data sets, divergences in {(runs['divergences'] > 0).sum()}")
        print(f"  90% intervals hold {((table - 0.5).abs() < 0.45).mean(axis=None):.1%}")
        print(f"  smallest of {len(chances)} p-values {chances.min():.4f} ({chances.idxmin()})")


if __name__ == "__main__":
    replicates.main(__doc__, CASES, replicate, report, seeds=100)
