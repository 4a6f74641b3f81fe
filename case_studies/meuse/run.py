"""Are the four metals of the Meuse flood plain one pattern, or several?"""

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
samples, grid = bg.datasets.meuse(), bg.datasets.meuse_grid()
fit = bg.LMC(transform="log").fit(samples, **study.sampling)
factors = fit.factors(grid)
print(fit)
print("Fraction of each scale's variance, by factor:", factors["explained"].to_pandas().round(2), sep="\n")

study.save(bg.plot.maps(fit.predict(grid), "zinc", samples=samples), "zinc")
study.save(bg.plot.factors(factors, "long"), "factors")
study.save(bg.plot.correlations(fit), "correlations")
study.save(bg.plot.scales(fit), "scales")
