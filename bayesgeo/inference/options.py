"""The arguments of a fit, checked before any work starts."""

from dataclasses import dataclass, replace

from bayesgeo.errors import InputError, check_choice, probability, whole_number


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to fit a model. `Model.fit` describes each field."""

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

    def for_density(self, *, rough: bool) -> "Options":
        """Fill in the acceptance rate. The cusps that a delay or a shift brings call for smaller steps."""
        if self.target_accept is not None:
            return self
        return replace(self, target_accept=0.93 if rough else 0.85)
