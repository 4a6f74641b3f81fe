"""Does it matter how the cadmium values under the detection limit are treated?"""

import numpy as np
import pandas as pd

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
survey, nodes = bg.datasets.meuse(["cadmium", "zinc"]), bg.datasets.meuse_grid().to_frame()
halved = survey.to_frame().assign(root_distance=lambda frame: np.sqrt(frame["dist"]))
censored = halved.assign(cadmium=halved["cadmium"].astype(object).mask(halved["cadmium"] < 0.4, "<0.4"))
grid = bg.Grid.from_nodes(nodes.assign(root_distance=np.sqrt(nodes["dist"])), ["x", "y"])

mean = bg.Mean(drift=["root_distance", "ffreq"], categorical=["ffreq"])
model = bg.LMC([bg.Nugget(), bg.Exponential(name="residual")], mean=mean, transform="log")
for name, frame in {"half the limit": halved, "censored": censored}.items():
    samples = bg.Samples(frame, survey.coords, survey.variables, units=survey.units)
    fit = model.fit(samples, **study.sampling)
    drawn = fit.simulate(grid, draws=10 if study.quick else 400, seed=1)
    limits = {"cadmium": 0.8, "zinc": 500}
    area = bg.realisations.summary(bg.realisations.fraction_above(drawn, limits))
    typical = fit.coregionalization.parameters.median(["chain", "draw"]).sel(variate="cadmium", variate2="cadmium")
    print(name, fit.diagnostics, fit.drift().round(2), sep="\n")
    print(pd.Series({key: typical[key].item() for key in ("nugget_sill", "residual_sill", "residual_range")}).round(2))
    print("Fraction of the area above the limits:", area.to_pandas().round(3), "", sep="\n")

print("Both above:", bg.realisations.summary(bg.realisations.fraction_above(drawn, limits, "all")).to_pandas().round(3))
study.save(bg.plot.maps(fit.predict(grid, thresholds=limits), "cadmium", samples=samples), "cadmium")
study.save(bg.plot.realisations(drawn, "cadmium"), "realisations")
