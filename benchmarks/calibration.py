"""Simulation-based calibration (Talts et al. 2018): is the computed posterior the true one?

    ./run python benchmarks/calibration.py run results.jsonl [--cases ...] [--seeds 0 100]
    ./run python benchmarks/calibration.py report results.jsonl

Parameters are drawn from a fixed prior, and data from those, by formulas that share no code with bayesgeo. The rank of
each true value among its posterior draws is then uniform. The report saves the rank plots beside the results.
"""

import json
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import replicates
import simulators
from matplotlib import pyplot as plt
from scipy import special, stats

import bayesgeo as bg

LOG_SPREAD, OFFSET_SD, SD, RANGE, LONG_RANGE = 0.3, 1.0, 1.0, 4.0, 12.0
KEPT, THINNING = 29, 4


class Design(NamedTuple):
    sites: int
    options: dict
    coords: str = "xy"
    nugget_sd: float = 0.5
    eta: float = 2.0
    evenly: bool = False


DESIGNS = {
    "exact": Design(30, {"solver": "exact"}),
    "vecchia": Design(80, {"solver": "vecchia", "neighbours": 8}),
    # The other two say next to nothing about a delay or a shift, and so would test only its prior.
    "transect": Design(50, {"solver": "exact"}, coords="x", nugget_sd=0.2, eta=1.0),
    "series": Design(120, {"solver": "vecchia", "neighbours": 8}, coords="x", evenly=True),
    # From 80 sites on, an isotropic model is sampled on the diagonal stand-in.
    "diagonal": Design(90, {}),
}
CASES = [f"{family}-{design}" for family in ("lmc", "bmc", "delay", "lccm") for design in ("exact", "vecchia")]
CASES += ["bmc-transect", "delay-transect"]
CASES += [f"{family}-series" for family in ("lmc", "bmc", "delay", "lccm")]
CASES += ["lmc-diagonal", "lccm-diagonal"]


def _around(median):
    return bg.priors.LogNormal(np.log(median), LOG_SPREAD)


def model(family, design):
    def structure(name, reach=RANGE, **more):
        return bg.Exponential(name=name, sill=bg.priors.LKJ(design.eta, _around(SD)), range=_around(reach), **more)

    nugget = bg.Nugget(sill=bg.priors.LKJ(design.eta, _around(design.nugget_sd)))
    offset = bg.priors.Normal(0, OFFSET_SD)
    return {
        "lmc": bg.LMC([nugget, structure("e")]),
        "bmc": bg.BMC([nugget, structure("e", shift=offset)]),
        "delay": bg.LMC([nugget, structure("e", delay=offset)]),
        "lccm": bg.LCCM([nugget, structure("e"), structure("f", LONG_RANGE)]),
    }[family]


def _sill(rng, median, eta, *, hermitian=False):
    """Under LKJ, the one correlation has a density in proportion to (1 - |r|^2)^(eta - 1)."""
    sd = rng.lognormal(np.log(median), LOG_SPREAD, 2)
    r = np.sqrt(rng.beta(1, eta)) * np.exp(2j * np.pi * rng.random()) if hermitian else 2 * rng.beta(eta, eta) - 1
    return np.outer(sd, sd) * np.array([[1, np.conj(r)], [r, 1]])


def _contraction(rng):
    """Uniform over the matrices whose singular values are below one."""
    while np.linalg.norm(matrix := rng.uniform(-1, 1, (2, 2)), 2) >= 1:
        pass
    return matrix


def prior_draw(family, design, rng):
    """The true parameters, and the covariance without its nugget."""
    sill, reach = _sill(rng, SD, design.eta, hermitian=family == "bmc"), rng.lognormal(np.log(RANGE), LOG_SPREAD)
    truth = {"nugget_sill": _sill(rng, design.nugget_sd, design.eta), "e_sill": sill.real, "e_range": reach}
    offset = rng.normal(0, OFFSET_SD, len(design.coords))

    def own(h):
        return simulators.exponential(h, reach)

    if family == "bmc":
        truth |= {"e_odd_sill": sill.imag, "e_shift": offset}
        return truth, lambda h: sill.real * own(h) - sill.imag * (own(h - offset) - own(h + offset)) / 2
    if family == "delay":
        truth["e_delay"] = delays = np.array([0 * offset, offset])
        return truth, lambda h: sill * own(h - delays[:, None] + delays)
    if family == "lccm":
        long_sill, long = _sill(rng, SD, design.eta), rng.lognormal(np.log(LONG_RANGE), LOG_SPREAD)
        cross = np.linalg.cholesky(sill) @ _contraction(rng) @ np.linalg.cholesky(long_sill).T
        truth |= {"f_sill": long_sill, "f_range": long, "e_f_cross_sill": cross}
        return (
            truth,
            lambda h: (
                sill * own(h)
                + long_sill * simulators.exponential(h, long)
                + (cross + cross.T) * simulators.exponentials(h, reach, long)
            ),
        )
    return truth, lambda h: sill * own(h)


def quantities(parameters):
    """What is ranked. Arrays may have leading dimensions for the draws."""
    nugget, sill = parameters["nugget_sill"], parameters["e_sill"]
    found = {
        "range": parameters["e_range"],
        "nugget": nugget[..., 0, 0],
        "nugget, cross": nugget[..., 1, 0],
        "sill": sill[..., 1, 1],
        "sill, cross": sill[..., 1, 0],
    }
    if "e_shift" in parameters:
        # Only the product has a sign.
        found["odd sill x shift"] = parameters["e_odd_sill"][..., 1, 0] * parameters["e_shift"][..., 0]
    if "e_delay" in parameters:
        found["delay"] = parameters["e_delay"][..., 1, 0]
    if "f_range" in parameters:
        found |= {"long range": parameters["f_range"], "cross-scale sill": parameters["e_f_cross_sill"][..., 0, 0]}
    return found


def prior_variances(case):
    (family, design), rng = _parts(case), np.random.default_rng(0)
    return pd.DataFrame(quantities(prior_draw(family, design, rng)[0]) for _ in range(4000)).astype(float).var()


def _parts(case):
    family, design = case.split("-")
    return family, DESIGNS[design]


def replicate(case, seed):
    """Each rank is spread at random over its step, which makes it uniform on (0, 1)."""
    (family, design), rng = _parts(case), np.random.default_rng([seed, CASES.index(case)])
    truth, covariance = prior_draw(family, design, rng)
    frame = simulators.survey(
        rng, design.sites + 1, len(design.coords), covariance, truth["nugget_sill"], spacing=1, evenly=design.evenly
    )
    target, frame = frame[:1], frame[1:].assign(b=frame["b"][1 + design.sites // 5 :])
    options = design.options | {"chains": 1, "tune": 100, "draws": KEPT * THINNING}
    samples = bg.Samples(frame, list(design.coords), ["a", "b"])
    # Without its toll, the solver for evenly spaced series is chosen even for so short a one.
    with mock.patch("bayesgeo.likelihood.series.TOLL", 0):
        fit = model(family, design).fit(samples, seed=seed, progress=False, **options)
    posterior = fit.idata["posterior"].to_dataset().isel(chain=0, draw=slice(None, None, THINNING))
    drawn, true = quantities({name: x.to_numpy() for name, x in posterior.items()}), quantities(truth)
    ranks = {name: ((drawn[name] < true[name]).sum() + rng.random()) / (KEPT + 1) for name in true}
    predicted = fit.predict(target, thresholds={"b": target["b"].item()}, progress=False)
    return {
        "ranks": ranks | {"prediction": 1 - predicted["exceedance"].sel(variate="b").item()},
        "variance": {name: x.var(ddof=1) for name, x in drawn.items()},
        "divergences": fit.diagnostics.divergences,
        "log_ratio_sd": fit.diagnostics.log_ratio_sd,
        "stand_in": fit.diagnostics.stand_in,
    }


def p_value(ranks):
    """Neyman's smooth test of uniformity. Its three terms respond to bias, to a wrong width, and to skew."""
    orders = np.arange(1, 4)
    means = special.eval_sh_legendre(orders, np.asarray(ranks)[:, None]).mean(axis=0)
    return stats.chi2.sf(len(ranks) * (2 * orders + 1) @ means**2, len(orders))


def rank_plots(ranks):
    figure, rows = plt.subplots(len(ranks), 8, figsize=(13, 1.35 * len(ranks)), squeeze=False, layout="constrained")
    for row, (case, table) in zip(rows, ranks.items(), strict=True):
        low, high = stats.binom.interval(0.99, len(table), 0.1)
        for axes, name in zip(row, table, strict=False):
            axes.axhspan(low, high, color="0.88")
            counts, *_ = axes.hist(table[name], np.linspace(0, 1, 11), rwidth=0.85)
            axes.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(0, max(1.25 * high, 1.05 * counts.max())))
            axes.set_title(name, fontsize=9)
        for axes in row[table.shape[1] :]:
            axes.set_axis_off()
        row[0].set_ylabel(case.replace("-", "\n"))
    figure.supxlabel("Rank of the truth among the draws, in tenths. A uniform rank keeps 99% of bars in the grey band.")
    return figure


def report(path):
    results, ranks = pd.DataFrame(map(json.loads, path.read_text().splitlines())), {}
    for case, runs in sorted(results.groupby("case"), key=lambda group: CASES.index(group[0])):
        table, variance = (pd.DataFrame(list(runs[key])) for key in ("ranks", "variance"))
        ranks[case], p, left = table, table.apply(p_value), variance.mean() / prior_variances(case)
        print(f"{case}: {len(runs)} data sets, divergences in {(runs['divergences'] > 0).sum()}")
        print(f"  90% intervals hold {((table - 0.5).abs() < 0.45).mean(axis=None):.1%}")
        print(f"  smallest of {len(p)} p-values {p.min():.4f} ({p.idxmin()})")
        print(f"  posterior over prior variance: {'; '.join(f'{name} {x:.2f}' for name, x in left.items())}")
        if case.endswith("diagonal"):
            print(f"  the stand-in was kept in {runs['stand_in'].notna().sum()}")
        if case.endswith(("vecchia", "series", "diagonal")):
            print(f"  median log_ratio_sd {runs['log_ratio_sd'].astype(float).median():.2f}")
    every = np.concatenate([table.apply(p_value) for table in ranks.values()])
    print(f"Smallest of all {len(every)}, with Bonferroni's correction: {min(every.min() * len(every), 1):.3f}")
    rank_plots(ranks).savefig(path.with_suffix(".png"), dpi=80)


if __name__ == "__main__":
    replicates.main(__doc__, CASES, replicate, report, seeds=100)
