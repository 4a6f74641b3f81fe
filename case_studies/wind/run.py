"""Weather crosses Ireland from the west. Can daily wind speeds show how fast?"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
stations = ["Valentia", "Birr", "Dublin"]
three_years = pd.read_csv(Path(__file__).with_name("wind.csv"), parse_dates=["date"], nrows=1095)
wind = study.shorten(three_years)
wind[stations] = np.sqrt(wind[stations])

structures = [bg.Nugget(), bg.Exponential(name="weather")]
delayed = bg.LMC([bg.Nugget(), bg.Exponential(name="weather", delay="free")])

one_year = delayed.fit(bg.Samples(wind[:365], "date", ["Valentia", "Dublin"]), **study.sampling)
print(f"One year, two stations\n{one_year.diagnostics}\n")

samples = bg.Samples(wind, "date", stations)
fits = study.compare({"LMC": bg.LMC(structures), "BMC": bg.BMC(structures), "delay": delayed}, samples)

for fit in (one_year, fits["delay"]):
    delay = fit.idata["posterior"].to_dataset()[["weather_delay"]].drop_sel(variate="Valentia")
    print(az.summary(delay, kind="stats", ci_prob=0.9, round_to=3))
print(fits["BMC"].coregionalization.asymmetry())

for name in ("BMC", "delay"):
    study.save(bg.plot.cross_covariances(fits[name], [("Dublin", "Valentia")]), name.lower())
