"""Are the errors normal, and as large as the model says? Outliers, skew, tails and coverage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from bayesgeo.errors import count, listing
from bayesgeo.validation.check.findings import FEWEST_VALUES, Finding
from bayesgeo.validation.check.residuals import Residuals

INTERVAL = stats.norm.ppf(0.95)
"""Half the width of a 90% interval, in sds."""

_MATERIAL_WIDENING = 1.25
_MATERIAL_SCORE = 10.0
_LEAST_SKEW = 0.3
_MATERIAL_SKEW = 1.0
_LEAST_KURTOSIS = 0.7
_MATERIAL_KURTOSIS = 4.0
_LEAST_MISCALIBRATION = 1.15
_MATERIAL_MISCALIBRATION = 1.4


def outlier_table(residuals: Residuals) -> pd.DataFrame:
    """See `ModelCheck.outliers`."""
    observations = residuals.observations
    found = np.flatnonzero(residuals.is_outlier)
    variable = observations.variable[found]
    columns = {
        "variable": np.array(observations.variables)[variable],
        "value": observations.original[found],
        "expected": residuals.predicted[found],
        "sds": residuals.scores[found] / residuals.unit[variable],
    }
    table = pd.DataFrame(columns, observations.samples.frame.index[observations.row[found]])
    return table.sort_values("sds", key=np.abs, ascending=False, kind="stable")


def named_values(outliers: pd.DataFrame) -> str:
    """The worst rows of an `outlier_table`, for a message."""
    texts = [
        f"row {label} ({name} is {value:.4g}, where the others suggest {expected:.3g})"
        for label, name, value, expected, _ in outliers.itertuples()
    ]
    return listing(texts, 3)


def outliers(residuals: Residuals) -> Iterator[Finding]:
    """Values that a robust fit has discounted already are no misfit."""
    observations = residuals.observations
    if observations.is_robust:
        return
    table = outlier_table(residuals)
    for variable, name in enumerate(observations.variables):
        own = table[table["variable"] == name]
        if own.empty:
            continue
        ordinary = len(residuals.ordinary(variable))
        widening = np.sqrt((ordinary + (own["sds"] ** 2).sum()) / (ordinary + len(own)))
        effect = f"about {widening:.2g} times as wide" if widening > 1.5 else f"about {widening - 1:.0%} wider"
        text = (
            f"{count(len(own), 'value')} of {name} cannot be explained by the rest: {named_values(own)}. That distorts "
            f"the map nearby, and makes every interval {effect}. Check for a mistake, such as a wrong unit. Otherwise "
            f'use robust=True or, if {name} is skewed, transform="auto".'
        )
        is_material = widening > _MATERIAL_WIDENING or own["sds"].abs().max() > _MATERIAL_SCORE
        yield Finding("outliers", name, text, bool(is_material))


def shape(residuals: Residuals, variable: int) -> Iterator[Finding]:
    """Skew or, failing that, tails that are too heavy."""
    name = residuals.observations.variables[variable]
    scores = residuals.scores[residuals.ordinary(variable)]
    if len(scores) < FEWEST_VALUES or not np.ptp(scores):
        return
    limit = stats.norm.isf(residuals.level / 2) * np.sqrt(residuals.overlap[variable])
    skew = stats.skew(scores)
    kurtosis = stats.kurtosis(scores)
    if abs(stats.skewtest(scores).statistic) > limit and abs(skew) > _LEAST_SKEW:
        text = (
            f"The errors of {name} are skewed ({skew:+.1f}, where a normal has 0): {np.mean(scores > INTERVAL):.0%} of "
            f"the values lie above their 90% intervals, and {np.mean(scores < -INTERVAL):.0%} below. Chances of "
            'exceeding a limit will be wrong. Use transform="auto".'
        )
        yield Finding("skew", name, text, bool(abs(skew) > _MATERIAL_SKEW))
    elif stats.kurtosistest(scores).statistic > limit and kurtosis > _LEAST_KURTOSIS:
        beyond = np.mean(np.abs(scores) > stats.norm.ppf(0.995) * residuals.unit[variable])
        text = (
            f"The errors of {name} have heavy tails (an excess kurtosis of {kurtosis:.1f}): {beyond:.1%} of the values "
            'lie outside their 99% intervals. Use robust=True, or spread="smooth" if the large errors lie together.'
        )
        yield Finding("tails", name, text, bool(kurtosis > _MATERIAL_KURTOSIS))


def coverage(residuals: Residuals, variable: int) -> Iterator[Finding]:
    """Intervals that are too wide or too narrow everywhere, unless outliers are the cause."""
    observations = residuals.observations
    name = observations.variables[variable]
    scores = residuals.scores[residuals.ordinary(variable)]
    has_outliers = residuals.is_outlier[observations.variable == variable].any() and not observations.is_robust
    if len(scores) < FEWEST_VALUES or has_outliers:
        return
    unit = residuals.unit[variable]
    freedom = len(scores) / residuals.overlap[variable]
    below = stats.chi2.cdf(freedom * unit**2, freedom)
    factor = max(unit, 1 / unit) if unit else np.inf
    if 2 * min(below, 1 - below) < residuals.level and factor > _LEAST_MISCALIBRATION:
        text = (
            f"The errors of {name} are {unit:.2g} times as large as the model says, and its 90% intervals cover "
            f"{np.mean(np.abs(scores) < INTERVAL):.0%}. Let the fit estimate a Nugget and the sills."
        )
        yield Finding("coverage", name, text, bool(factor > _MATERIAL_MISCALIBRATION))
