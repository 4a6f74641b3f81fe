"""Twelve stations, one year. Which way does Ireland's weather travel, and how fast?"""

from dataclasses import replace

import arviz as az
import numpy as np

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
samples = bg.datasets.irish_wind()

# Each station has an exposure of its own. The weather on top of it passes, and may move as it does.
still = bg.Exponential(name="weather", duration="free")
others = [bg.Nugget(), bg.SiteEffect(name="site"), bg.Exponential(name="shared", range=np.inf, duration="free")]
models = {
    "symmetric": bg.LMC([*others, still], transform=bg.BoxCox(0.5)),
    "moving": bg.LMC([*others, replace(still, velocity="free")], transform=bg.BoxCox(0.5)),
}
fit = study.compare(models, samples)["moving"]

posterior = fit.idata["posterior"].to_dataset()[["weather_velocity", "weather_range", "weather_duration"]]
print(az.summary(posterior, kind="stats", ci_prob=0.9, round_to=1))
print({name: values.attrs.get("units") for name, values in posterior.items()})

grid = bg.Grid.around(samples, 0.5 if study.quick else 0.1, within=80_000)
days = ["1961-09-15", "1961-09-16", "1961-09-17"]
storm = fit.predict(grid.during(date=days), draws=50)
study.save(bg.plot.maps(storm, times=days, samples=samples), "storm")
