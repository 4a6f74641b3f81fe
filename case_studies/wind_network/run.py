"""Twelve stations, one year. Which way does Ireland's weather travel, and how fast?"""

from dataclasses import replace

import arviz as az

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
samples = bg.datasets.irish_wind()

# Each station has an exposure of its own. Local changes fade in place, while the weather may move as it passes.
others = [bg.Nugget(), bg.SiteEffect(name="site"), bg.Exponential(name="local", duration="free")]
still = bg.Exponential(name="weather", duration="free")
models = {
    "symmetric": bg.LMC([*others, still], transform=bg.BoxCox(0.5)),
    "moving": bg.LMC([*others, replace(still, velocity="free")], transform=bg.BoxCox(0.5)),
}
fit = study.compare(models, samples)["moving"]

kilometres = fit.idata["posterior"].to_dataset()[["weather_velocity", "weather_range", "local_range"]] / 1000
print(az.summary(kilometres, kind="stats", ci_prob=0.9, round_to=0))
study.save(bg.plot.variograms(fit, fit.variogram(azimuth=90, time_lags=1)), "variograms")
