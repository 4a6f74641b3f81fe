"""How far results move under other reasonable priors, on the Jura benchmark and on every sixth of its sites.

./run python benchmarks/sensitivity.py

Moves are root mean squares over every 30th node of the Jura grid and the three metals, in units of the sd under the
default priors. Each fit has two chains of 300 draws.
"""

import warnings

import numpy as np

import bayesgeo as bg


def model(sill=None, short=None, long=None):
    structures = [bg.Exponential(name=name, sill=sill, range=x) for name, x in {"short": short, "long": long}.items()]
    return bg.LMC([bg.Nugget(sill=sill), *structures], transform="log")


between = bg.priors.LogNormal.between
MODELS = {
    "default": model(),
    "default, another seed": model(),
    "both ranges 0.02 to 20 km": model(short=between(0.02, 20), long=between(0.02, 20)),
    "ranges 0.4 to 1.6 and 3 to 12 km": model(short=between(0.4, 1.6), long=between(3, 12)),
    "LKJ(2) for each sill": model(sill=bg.priors.LKJ(2)),
}


def results(fit):
    targets = bg.datasets.jura_grid().to_frame()[::30]
    components = fit.components(targets, progress=False)
    logs = np.log(fit.predict(targets, interval=0.6827, progress=False)[["median", "lower", "upper"]])
    maps = logs.assign(mean=logs["median"], sd=(logs["upper"] - logs["lower"]) / 2)
    return {"maps": maps, "components": components.sel(structure=["short", "long"])}


def interval(draws):
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(draws, [0.5, 0.05, 0.95]))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jura = bg.datasets.jura()
    for samples in (bg.Samples(jura.to_frame()[::6], jura.coords, jura.variables), jura):
        print(f"{len(samples)} sites")
        for seed, (name, each) in enumerate(MODELS.items()):
            fit = each.fit(samples, seed=seed, draws=300, progress=False)
            found, posterior = results(fit), fit.idata["posterior"].sel(variate="Cd", variate2="Ni")
            if seed == 0:
                default = found
            print(f"  {name}: R-hat {fit.diagnostics.r_hat:.3f}, {fit.diagnostics.divergences} divergences")
            for what, own in found.items():
                move = np.sqrt((((own["mean"] - default[what]["mean"]) / default[what]["sd"]) ** 2).mean())
                print(f"    {what} move {move:.2f} sd, and widen {(own['sd'] / default[what]['sd']).mean() - 1:+.0%}")
            print(f"    long range {interval(posterior['long_range'])}", end="; ")
            print(f"its Cd-Ni correlation {interval(posterior['long_correlation'])}", flush=True)
