"""The surveys and models of the benchmarks of whole fits. They use only the public names of version 0.1.0."""

from pathlib import Path

import numpy as np
import pandas as pd
import simulators
from scipy.spatial.distance import cdist

import bayesgeo as bg

JURA_METALS = ["Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"]
KOLA_ELEMENTS = "Ag Al As Ba Bi Ca Cd Co Cr Cu Fe Hg K Mg Mn Mo Na Ni P Pb Rb S Sb Si Sr Th Tl U V Zn"
IN_LOGS = bg.LMC(transform="log")


def _nickel():
    """Nickel at the last 100 Jura sites, which are its validation set."""
    return bg.Samples(bg.datasets.jura().to_frame()[-100:], bg.datasets.jura().coords, ["Ni"])


def _walker():
    table = pd.read_csv(Path(__file__).parents[1] / "case_studies/walker/samples.csv")
    return bg.LMC(), bg.Samples(table, ["X", "Y"], ["U", "V"])


def _lccm():
    """Two variables at 700 sites on a line, with two strongly correlated scales."""
    sills = simulators.two_variables(0.95)
    rng = np.random.default_rng(0)
    frame, _ = simulators.two_scales(rng, kernel=simulators.gaussians, sills=sills, ndim=1, sites=700)
    model = bg.LCCM([bg.Nugget(), bg.Gaussian(name="u"), bg.Gaussian(name="v")])
    return model, bg.Samples(frame, ["x"], ["a", "b"])


def clustered(variables, sites, seed):
    """A survey with half of its sites in ten clusters, and the true sill of each of the default model's structures.

    Each sill has three common factors, and some variation of each variable's own.
    """
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (sites, 2))
    half = sites // 2
    points[half:] = points[rng.integers(10, size=sites - half)] + rng.normal(0, 2, (sites - half, 2))
    distances = cdist(points, points)
    correlations = {"nugget": np.eye(sites), "short": np.exp(-3 * distances / 8), "long": np.exp(-3 * distances / 50)}
    values = np.zeros((sites, variables))
    sills = {}
    for name, correlation in correlations.items():
        loadings = np.hstack([rng.normal(size=(variables, 3)) / 2, np.eye(variables) / np.sqrt(2)])
        values += np.linalg.cholesky(correlation) @ rng.normal(size=(sites, variables + 3)) @ loadings.T
        sills[name] = loadings @ loadings.T
    names = [f"v{index}" for index in range(variables)]
    frame = pd.DataFrame(np.hstack([points, values]), columns=["x", "y", *names])
    return bg.Samples(frame, ["x", "y"], names), sills


def kola(folder, elements, blank=0.0):
    """The first so many of 30 elements in Kola moss, with a share of the cells emptied at random."""
    table = pd.read_csv(Path(folder) / "kola_moss.csv")
    names = KOLA_ELEMENTS.split()[:elements]
    table[names] = table[names].mask(np.random.default_rng(0).random((len(table), elements)) < blank)
    return IN_LOGS, bg.Samples(table, ["XCOO", "YCOO"], names)


BUNDLED = {
    "one": lambda: (bg.LMC(), _nickel()),
    "matern": lambda: (bg.LMC([bg.Nugget(), bg.Matern(nu="free", azimuth="free")]), _nickel()),
    "jura": lambda: (IN_LOGS, bg.datasets.jura()),
    "meuse": lambda: (IN_LOGS, bg.datasets.meuse()),
    "seven": lambda: (IN_LOGS, bg.datasets.jura(JURA_METALS, hold_out=JURA_METALS)),
    "walker": _walker,
    "lccm": _lccm,
    "clustered": lambda: (bg.LMC(), clustered(3, 200, 0)[0]),
}
KOLA = {"kola10": (10, 0.0), "kola10-blank": (10, 0.05), "kola30": (30, 0.0), "kola30-blank": (30, 0.05)}


def case(name, folder=None):
    """The model and the samples of a case. Those of Kola need the `folder` that holds kola_moss.csv."""
    return kola(folder, *KOLA[name]) if name in KOLA else BUNDLED[name]()
