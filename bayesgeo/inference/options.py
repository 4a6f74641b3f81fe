"""The arguments of a fit, checked before any work starts."""

from dataclasses import dataclass

from bayesgeo.errors import InputError, check_choice, probability, whole_number

_SHORTEST_REPEATED = 100
"""A run with fewer draws or warm-up draws is not repeated after a divergence."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to fit a model. `Model.fit` describes each field but the last two.

    A run that `gives_up` stops at the first check after a divergence, since another will follow it. One that
    `is_impatient` does so once it is plain that it mixes too slowly.
    """

    seed: int | None = None
    method: str = "nuts"
    solver: str = "auto"
    neighbours: int | None = None
    draws: int | None = None
    max_draws: int = 4000
    tune: int = 200
    chains: int = 2
    target_accept: float | None = None
    progress: bool = True
    gives_up: bool = False
    is_impatient: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["nuts", "laplace", "map", "wls"])
        check_choice("solver", self.solver, ["auto", "exact", "vecchia"])
        for name, least in {"seed": 0, "neighbours": 1, "draws": 1}.items():
            if getattr(self, name) is not None:
                self._make_whole(name, least)
        for name in ("max_draws", "tune", "chains"):
            self._make_whole(name, 1)
        if self.target_accept is not None:
            probability("target_accept", self.target_accept)
        if self.neighbours and self.solver == "exact":
            raise InputError('neighbours applies to the Vecchia solver. Leave it out, or use solver="vecchia".')

    def _make_whole(self, name: str, least: int) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), least))

    def acceptance_rates(self, offsets: int) -> list[float]:
        """The rates to try in turn, while the sampler diverges.

        An estimated delay or shift brings cusps, which call for small steps. With several such `offsets` the cusps lie
        so close that no affordable step gives a high rate.
        """
        if self.target_accept is not None:
            return [self.target_accept]
        rates = {0: [0.85, 0.95, 0.99], 1: [0.93, 0.99]}.get(offsets, [0.7, 0.85, 0.95])
        is_a_trial = min(self.tune, self.draws or self.max_draws) < _SHORTEST_REPEATED
        return rates[:1] if is_a_trial else rates
