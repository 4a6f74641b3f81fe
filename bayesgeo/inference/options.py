"""The arguments of a fit, checked before any work starts."""

from dataclasses import dataclass, replace

from bayesgeo.errors import InputError, check_choice, probability, whole_number


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `Model.fit`."""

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

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["nuts", "laplace", "map", "wls"])
        check_choice("solver", self.solver, ["auto", "exact", "vecchia"])
        least = {"seed": 0, "neighbours": 1, "draws": 1, "max_draws": 1, "tune": 1, "chains": 1}
        for name, lowest in least.items():
            if getattr(self, name) is not None or name in ("max_draws", "tune", "chains"):
                object.__setattr__(self, name, whole_number(name, getattr(self, name), lowest))
        if self.target_accept is not None:
            probability("target_accept", self.target_accept)
        if self.neighbours and self.solver == "exact":
            raise InputError('neighbours applies to the Vecchia solver. Leave it out, or use solver="vecchia".')

    def for_density(self, *, rough: bool) -> "Options":
        """Fill in the acceptance rate. The cusps that a delay or a shift brings call for smaller steps."""
        return replace(self, target_accept=self.target_accept or (0.93 if rough else 0.85))
