"""Do nickel and zinc help to map cadmium in the Swiss Jura, and at which scale?"""

import numpy as np

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
truth = bg.datasets.jura_validation()

for variables in (["Cd"], ["Cd", "Ni", "Zn"]):
    samples = bg.datasets.jura(variables)
    fit = bg.LMC(transform="log").fit(samples, **study.sampling)
    cd, actual = fit.predict(truth).sel(variate="Cd"), truth["Cd"].to_numpy()
    covered = (cd["lower"] <= actual) & (actual <= cd["upper"])
    print(fit)
    print(f"Cd: mean absolute error {np.abs(cd['median'] - actual).mean():.3f}, 90% coverage {covered.mean():.0%}\n")

grid = bg.datasets.jura_grid()
study.save(bg.plot.maps(fit.predict(grid, thresholds={"Cd": 0.8}), "Cd", samples=samples), "cadmium")
study.save(bg.plot.components(fit.components(grid), ["Cd", "Ni"]), "components")
study.save(bg.plot.correlations(fit), "correlations")
study.save(bg.plot.scales(fit), "scales")
