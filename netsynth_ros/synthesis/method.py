"""How a run makes or mends its plan."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """A solver, and what it is asked to do.

    Attributes:
        solver: One of `Options.method`.
        is_repair: Whether changes must stay close to the damage.
        improves: Whether `smc` goes on from its first plan. The paper's own does not.
    """

    solver: str
    is_repair: bool = False
    improves: bool = True

    @property
    def name(self) -> str:
        """What the report calls it."""
        return "repair" if self.is_repair else self.solver

    @property
    def uses_smc(self) -> bool:
        """Whether SMC is meant to make the layout."""
        return self.solver in ("auto", "smc")

    @property
    def anneals(self) -> bool:
        """Whether annealing improves the layout."""
        return self.solver in ("auto", "search")

    @property
    def is_anytime(self) -> bool:
        """Whether it publishes a greedy plan, and then searches for as long as the run lasts."""
        return self.anneals and not self.is_repair
