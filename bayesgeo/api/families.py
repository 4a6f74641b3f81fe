"""The three families of models, as users write them."""

from dataclasses import dataclass

from bayesgeo.api.description import named
from bayesgeo.api.model import Model
from bayesgeo.covariance.bmc import BilinearFamily
from bayesgeo.covariance.cross_sills import Cross, checked_cross
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lccm import CombinationsFamily, can_correlate
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.patterns import Rules
from bayesgeo.docstrings import with_parameters_of
from bayesgeo.errors import check_choice


@dataclass(frozen=True, repr=False, kw_only=True)
class LMC(Model):
    """The linear model of coregionalization: C(h) = sum_u B_u rho_u(h).

    Each structure u has a correlation function rho_u and a positive semi-definite sill matrix
    B_u, so the variables may correlate differently at each scale.

    Parameters
    ----------
    structures
        By default a nugget and two exponentials, named "nugget", "short" and "long". List
        structures of one kind from the shortest range to the longest. For samples with a time, those three are
        replaced by a "nugget", each "site"'s own effect, a "lasting" exponential, one in time that is "shared"
        everywhere, and a "passing" one in both.
    mean
        A `Mean`. By default each variable has an unknown constant.
    transform
        "log", "box-cox" or a `BoxCox`, "normal-score" or `NormalScores`, "log-ratio" for parts that add up to
        a constant, or "indicators" or an `Indicators`. One applies to all the variables, and a dict to those it names.
        "auto" is a transform whose shape is part of the posterior. It holds the identity and the log.
    relations
        `Residual`, `Noisy`, `Discretised` or `Sum`, for a variable that follows from others.
    spread
        Columns on which each variable's standard deviation depends, or "smooth" for one that varies over the map.
    robust
        Let single values have gross errors. Those that do not fit are discounted, and named.
    proportional
        Make all sills multiples of one matrix, so that the variables correlate alike at all scales: the
        intrinsic correlation model.

    Examples
    --------
    >>> from bayesgeo import Nugget, Spherical
    >>> LMC([Nugget(), Spherical(range=60)], transform="log")
    LMC([Nugget(name='nugget'), Spherical(name='spherical', range=60.0)], transform='log')
    """

    proportional: bool = False

    def _family(self) -> Family:
        check_choice("setting of proportional", self.proportional, [False, True])
        return LinearFamily(self.structures, rules=Rules(proportional=bool(self.proportional)))


@with_parameters_of(LMC)
@dataclass(frozen=True, repr=False, kw_only=True)
class BMC(Model):
    """The bilinear model of coregionalization, whose cross-covariances need not be even.

    C(h) = sum_u A_u f_u(h) - B_u g_u(h), where A_u + i B_u is Hermitian and positive semi-definite.
    The posterior holds A as `_sill`, B as `_odd_sill`, and a vector for each structure. Reversing
    both B and the vector changes nothing, so all draws are turned the same way.

    Parameters
    ----------
    structures
        The nested structures, with the same default as for `LMC`. A fixed sill may be complex.
    form
        With r a structure's correlation, "shifted" has f = r(h) and g = [r(h - t) - r(h + t)] / 2 for a vector t,
        `_shift`. B = 0 is then the LMC. "modulated" has f = r(h) cos(w.h) and g = r(h) sin(w.h) for `_frequency` w, in
        radians per unit of distance, and suits cycles.

    Examples
    --------
    Silt and clay correlate more strongly at a lag of 20 in one direction than in the other.

    >>> import bayesgeo as bg
    >>> model = bg.BMC([bg.Exponential(sill=[[1, 0.5 + 0.3j], [0.5 - 0.3j, 1]], range=60, shift=[20])])
    >>> covariance = model.coregionalization(["silt", "clay"], ndim=1).covariance([-20, 20])
    >>> covariance.sel(variate="silt", variate2="clay").squeeze().round(2).values
    array([0.31, 0.05])
    """

    form: str = "shifted"

    def _family(self) -> Family:
        check_choice("form", self.form, ["shifted", "modulated"])
        vector = "shift" if self.form == "shifted" else "frequency"
        return BilinearFamily(self.structures, vector)


@with_parameters_of(LMC)
@dataclass(frozen=True, repr=False, kw_only=True)
class LCCM(Model):
    """The linear combinations model, whose scale components are correlated with each other.

    C(h) = sum_uv G_uv c_uv(h), where c_uv is the inverse Fourier transform of sqrt(S_u S_v) for
    the structures' spectra S. The posterior holds G_uv as `<u>_<v>_cross_sill`, with the variables of
    u down the rows, and as `_cross_correlation`. Without delays, data inform only G_uv + G_vu; the
    rest keeps its prior, and widens the component maps.

    Parameters
    ----------
    structures
        The nested structures, as for `LMC`, with at least two besides the nugget. They share one anisotropy.
    cross
        "free" is uniform over all valid cross sills, and ``priors.LKJ(eta)`` favours weak ones. 0 gives the LMC.
        ``{"short/long": matrix}`` fixes them, if the sills are fixed too.

    Examples
    --------
    Two components with sills of 1 and a cross sill of 0.5 make a variance that is greater than the sum of their sills.

    >>> import bayesgeo as bg
    >>> short = bg.Exponential(name="short", sill=1.0, range=10)
    >>> long = bg.Exponential(name="long", sill=1.0, range=100)
    >>> model = bg.LCCM([short, long], cross={"short/long": [[0.5]]})
    >>> round(model.coregionalization("pH").covariance([0]).item(), 1)
    2.6
    """

    cross: Cross = "free"

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", named(self.structures))
        with_range = [str(structure.name) for structure in self.structures if can_correlate(structure)]
        object.__setattr__(self, "cross", checked_cross(self.cross, with_range))
        super().__post_init__()

    def _family(self) -> Family:
        return CombinationsFamily(self.structures, self.cross)


FAMILIES = {family.__name__: family for family in (LMC, BMC, LCCM)}
