"""Whether the default prior of a ratio, which follows the survey's shape, has decided what the data should have."""

from collections.abc import Sequence

import numpy as np

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Structure, name_of
from bayesgeo.covariance.terms import Draw, Terms, typical_draw
from bayesgeo.kriging.thinning import balanced_order
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.problem.geometry.nearness import sill_shares

_DRAWN_OUT = 10.0
"""A survey is drawn out if it is so many times larger one way than the other."""

_TALL = 3.0
"""Even a few deep holes, sampled coarsely, give a `Lengths.thickness` below this."""

_NEAR_ITS_LIMIT = 0.4
_STRONG_RATIO = 0.2
_MAJOR_SHARE = 0.2
_EVIDENCE = 2.0
"""The data speak for an anisotropy if it raises their log-likelihood by this."""


def cautions(likelihood: Likelihood, terms: Terms, draws: Sequence[Draw], scales: Scales) -> list[str]:
    """What to tell the user, if anything."""
    problem = likelihood.problem
    settings = {structure: anisotropy.settings(structure, problem.map_axes) for structure in problem.family.spatial}
    found = [
        f"The prior for the dip and rake of {structure.name!r} may be at odds with the data: lengths along the third "
        f"axis are about {scales.lengths(structure).thickness:,.0f} times those on the map, so any real tilt is "
        "all but vertical in these units. Put the three coordinates in one unit, or leave out dip and rake."
        for structure, own in settings.items()
        if "free" in (own.get("dip"), own.get("rake")) and scales.lengths(structure).thickness > _TALL
    ]
    free = [structure for structure, own in settings.items() if own.get("ratio") == "free"]
    if not free:
        return found
    typical = typical_draw(draws)
    shares = sill_shares(problem.family.spatial, typical)
    for structure in free:
        lengths = scales.lengths(structure)
        ratio = float(typical[name_of(structure, "ratio")])
        if lengths.ratio > _DRAWN_OUT and ratio > _NEAR_ITS_LIMIT:
            found.append(
                f"The prior for the ratio of {structure.name!r} may be at odds with the data: the survey is "
                f"{lengths.ratio:,.0f} times larger across its azimuth than along it, but the range across cannot be "
                'the longer one. Turn the azimuth by 90 degrees, or make it "free".'
            )
        is_suspect = np.linalg.cond(lengths.stretch[:2, :2]) > _DRAWN_OUT and ratio < _STRONG_RATIO
        if is_suspect and shares[structure] > _MAJOR_SHARE and _gain(likelihood, terms, draws, structure) < _EVIDENCE:
            found.append(
                f"The ratio of {structure.name!r}, about {ratio:.2g}, comes from the survey's long, thin shape, which "
                "its default prior follows: the data fit as well with no anisotropy on the map. Leave out the ratio, "
                "or give it a prior of your own, such as Beta(2, 1)."
            )
    return found


def _gain(likelihood: Likelihood, terms: Terms, draws: Sequence[Draw], structure: Structure) -> float:
    """How much higher the log-likelihood of a few draws is than with the structure's ratio set to 1."""
    name = name_of(structure, "ratio")
    gains = []
    for index in balanced_order(draws, 4):
        draw = draws[index]
        # The structures of an LCCM share one ratio.
        shared = [key for key, value in draw.items() if key.endswith("_ratio") and np.array_equal(value, draw[name])]
        isotropic = {**draw, **dict.fromkeys(shared, np.array(1.0))}
        own, without = (likelihood.solve(terms, each, precision=False).log_density for each in (draw, isotropic))
        gains.append(own - without)
    return float(np.median(gains))
