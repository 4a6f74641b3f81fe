"""At which scales do seven metals vary together in the Swiss Jura, and where is the soil over its limits?"""

import bayesgeo as bg
from case_studies.study import Study

METALS, LIMITS = ["Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"], {"Cd": 0.8, "Cu": 50, "Pb": 50}

study = Study(__doc__)
samples, truth = bg.datasets.jura(METALS, hold_out=METALS), bg.datasets.jura_validation()
fit = bg.LMC(transform="log").fit(samples, **study.sampling)
print(fit)

found, actual = fit.predict(truth), truth[METALS].to_numpy().T
covered = ((found["lower"] <= actual) & (actual <= found["upper"])).mean("point")
print("Coverage of 90% intervals at the validation sites:", covered.to_pandas(), sep="\n")

principal = fit.coregionalization.principal_components()
print(principal["explained"].sel(factor=[1, 2]).median(["chain", "draw"]).to_pandas().round(2))
study.save(bg.plot.scales(fit), "scales")
study.save(bg.plot.loadings(principal, leading=2), "loadings")

grid = bg.Grid.around(samples, 0.5 if study.quick else 0.06, within=0.25)
study.save(bg.plot.factors(fit.factors(grid), leading=1), "factors")
maps = fit.predict(grid, thresholds=LIMITS).drop_vars("parameter_share")
study.save(bg.plot.maps(maps, list(LIMITS), samples=samples), "exceedance")

drawn = fit.simulate(bg.datasets.jura_grid().to_frame()[:: 200 if study.quick else 6], draws=200, seed=1)
for how in (None, "any", "all"):
    print(
        how or "each", bg.realisations.summary(bg.realisations.fraction_above(drawn, LIMITS, how)).to_pandas().round(3)
    )
print("At the validation sites:", (truth[list(LIMITS)] > list(LIMITS.values())).agg(["any", "all"], axis=1).mean())
