"""`choose_model` beside plain `LMC()`, gstat's automatic fit and GPBoost, on held-out sites of real surveys.

    ./run --with gpboost python benchmarks/choosing.py DATA [SURVEY...]

DATA is a folder with sic2004_known.csv and sic2004_test.csv (`sic.val` and `sic.test` of R's gstat), kola_moss.csv
(`moss` of StatDA) and the two files of heaton.py. Every entry gets one variable as it is, and a constant mean.

| Entry | What is fitted |
|---|---|
| chosen | `choose_model`, and then its `fit` by NUTS. The time is that of both |
| LMC() | The default model, by NUTS |
| gstat | `fit.variogram` with a nugget and the best of "Exp", "Sph", "Gau" and "Mat", and ordinary kriging |
| GPBoost | A nugget and one exponential, by maximum likelihood |

bayesgeo is scored on 400 realisations, and the others as normal distributions. Heaton's cells are thinned at random to
3,000, and are fitted at the mode.
"""

import contextlib
import sys
import time
import warnings
from pathlib import Path

import gstat
import numpy as np
import pandas as pd
from scipy import stats
from scoring import crps_of_draws, crps_of_normal

import bayesgeo as bg

WALKER = Path(__file__).parents[1] / "case_studies/walker"
SURVEYS = ["jura", "meuse", "walker", "dayx", "joker", "kola", "heaton"]
MOST_TARGETS = 1000


def split(table):
    """A random third is held out."""
    test = table.sample(frac=1 / 3, random_state=0)
    return table.drop(test.index), test


def survey(name, data):
    """The sites to fit and to predict, with the columns x, y and v."""
    if name == "jura":
        table = bg.datasets.jura(["Cd"], hold_out=[]).to_frame()[["Xloc", "Yloc", "Cd"]]
        both = table[:259], table[259:]
    elif name == "meuse":
        both = split(bg.datasets.meuse().to_frame()[["x", "y", "zinc"]])
    elif name == "walker":
        both = (pd.read_csv(WALKER / file)[["X", "Y", "V"]] for file in ("samples.csv", "exhaustive.csv.xz"))
    elif name in ("dayx", "joker"):
        both = (pd.read_csv(data / f"sic2004_{part}.csv")[["x", "y", name]] for part in ("known", "test"))
    elif name == "kola":
        both = split(pd.read_csv(data / "kola_moss.csv")[["XCOO", "YCOO", "Ni"]])
    else:
        both = (pd.read_csv(data / f"heaton_{part}.csv.gz")[["lon", "lat", "temp"]] for part in ("train", "test"))
    train, test = (table.set_axis(["x", "y", "v"], axis=1).dropna() for table in both)
    test = test[~test.set_index(["x", "y"]).index.isin(train.set_index(["x", "y"]).index)]
    return train.sample(min(len(train), 3000), random_state=0), test.sample(
        min(len(test), MOST_TARGETS), random_state=0
    )


def scores(truth, mean, lower, upper, crps, seconds):
    covered = 100 * np.mean((lower <= truth) & (truth <= upper))
    return {"RMSE": np.sqrt(np.mean((truth - mean) ** 2)), "CRPS": crps.mean(), "cover, %": covered, "CPU s": seconds}


def as_normal(truth, mean, variance, seconds):
    sd = np.sqrt(variance)
    return scores(truth, mean, *stats.norm.interval(0.9, mean, sd), crps_of_normal(mean, sd, truth), seconds)


def by_bayesgeo(train, test, *, chooses):
    samples = bg.Samples(train, ["x", "y"], ["v"])
    began = time.process_time()
    with contextlib.redirect_stdout(sys.stderr):
        model = bg.choose_model(samples, seed=1) if chooses else bg.LMC()
    chosen_at = time.process_time()
    fit = model.fit(samples, method="map" if len(train) > 1000 else "nuts", seed=1, progress=False)
    seconds = time.process_time() - began
    print(f"Choosing took {chosen_at - began:.0f} CPU s.\n{fit.diagnostics}", file=sys.stderr, flush=True)
    drawn = fit.simulate(test[["x", "y"]], 400, seed=1, progress=False).to_numpy()[:, 0]
    truth = test["v"].to_numpy()
    return scores(
        truth, drawn.mean(axis=0), *np.quantile(drawn, [0.05, 0.95], axis=0), crps_of_draws(drawn, truth), seconds
    )


def by_gstat(train, test):
    seconds, *found = gstat.run(
        'seconds <- cpu_seconds(model <- fit.variogram(variogram(v ~ 1, ~x + y, train), vgm(NA, c("Exp", "Sph", "Gau", '
        '"Mat"), NA, NA), fit.kappa = TRUE))\n'
        "found <- krige(v ~ 1, ~x + y, train, test, model, debug.level = 0)\n"
        'cat(seconds, gsub("NA", "nan", paste(c(found$var1.pred, found$var1.var))))',
        train=train,
        test=test[["x", "y"]],
    )
    return as_normal(test["v"].to_numpy(), *np.reshape(found, (2, -1)), seconds)


def by_gpboost(train, test):
    import gpboost

    began = time.process_time()
    approximation = "vecchia" if len(train) > 1000 else "none"
    model = gpboost.GPModel(
        gp_coords=train[["x", "y"]].to_numpy(float),
        cov_function="exponential",
        gp_approx=approximation,
        num_parallel_threads=1,
    )
    model.fit(train["v"].to_numpy(), np.ones((len(train), 1)))
    seconds = time.process_time() - began
    targets = {"gp_coords_pred": test[["x", "y"]].to_numpy(float), "X_pred": np.ones((len(test), 1))}
    maps = model.predict(**targets, predict_var=True, predict_response=True)
    return as_normal(test["v"].to_numpy(), maps["mu"], maps["var"], seconds)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(SURVEYS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    for each in sys.argv[2:] or SURVEYS:
        sites = survey(each, Path(sys.argv[1]))
        rows = {"gstat": by_gstat(*sites), "GPBoost": by_gpboost(*sites)}
        rows = {"chosen": by_bayesgeo(*sites, chooses=True), "LMC()": by_bayesgeo(*sites, chooses=False)} | rows
        print(f"{each}\n{pd.DataFrame(rows).T.to_string(float_format='{:.4g}'.format)}\n", flush=True)
