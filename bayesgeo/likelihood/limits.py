"""The sizes up to which one matrix for a whole survey is affordable, and possible."""

from bayesgeo import machine
from bayesgeo.errors import InputError
from bayesgeo.likelihood import separable
from bayesgeo.likelihood.plan import block_cost
from bayesgeo.problem.problem import Problem

GLOBAL_VALUES = 3000
"""Up to this many values, every target is by default cokriged from all of them."""

MAX_EXACT_VALUES = 10_000

FALLBACK_BYTES = 6e9
"""Where an approximation fails or saves no work, the whole matrix takes over if it needs no more memory than this."""

COSTLY = 5e9
"""The price of a gradient that takes about 0.1 s."""


def exact_cost(problem: Problem) -> float:
    """A rough price of one gradient of the exact likelihood."""
    if problem.spatial is None:
        return float(block_cost(problem.order, problem.order))
    return separable.cost(problem.order, len(problem.observations.variables))


def is_small(problem: Problem) -> bool:
    """Whether one system for the whole survey is affordable for many draws."""
    has_few_values = len(problem.observations) <= GLOBAL_VALUES
    return has_few_values or exact_cost(problem) <= float(block_cost(GLOBAL_VALUES, GLOBAL_VALUES))


def can_fall_back(problem: Problem) -> bool:
    """Whether one system for the whole survey is possible, even if it is too slow to be the default."""
    lags_and_kernels = 70 * len(problem.sites) ** 2
    two_factors = 16 * problem.order**2
    memory = min(FALLBACK_BYTES, machine.memory_limit() / 2)
    has_supports = problem.sites.support.any()
    return problem.order <= MAX_EXACT_VALUES and lags_and_kernels + two_factors <= memory and not has_supports


def check_one_system(size: int, request: str, remedy: str) -> None:
    """Refuse a matrix that is too large to factor."""
    if size > MAX_EXACT_VALUES:
        raise InputError(
            f"{request} would need about {size**2 * 80 / 1e9:,.0f} GB for {size:,} values, and its limit is "
            f"{MAX_EXACT_VALUES:,}. {remedy}"
        )
