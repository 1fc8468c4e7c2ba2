"""The values of the schedule, for each kind of problem."""

from __future__ import annotations

from typing import NamedTuple

Span = tuple[float, float]  # at the start of cooling, and at its end


class Recipe(NamedTuple):
    """`moves` are values of the compiled search's schedule."""

    moves: dict[str, float]
    temperature: Span = (0.1, 0.01)
    partial_credit: Span = (0.45, 0.05)
    samples_per_radius: Span = (16, 60)
    finishing_share: float = 0.12  # of the time
    rounds: int = 12  # each starts with no views known, and is then half as fast
    worth_halving: int = 250  # goals; with fewer, rival chains on them all do better than tiles
    shares_price: bool = True


PLAIN = Recipe({"price_rate": 0.12, "birth_rate": 0.1, "walk_steps": 10})
LOCATING = PLAIN._replace(samples_per_radius=(9, 30), partial_credit=(0.5, 0.2))
UNDER_ERROR = Recipe(
    {"price_rate": 0.05, "birth_rate": 0.1, "walk_steps": 24},
    partial_credit=(0.5, 0.2),
    samples_per_radius=(10, 24),
    finishing_share=0.07,
    rounds=20,
    worth_halving=8,
    shares_price=False,
)
# Where every cell counts, the weights of the short ones do the work of heat.
WEIGHTED = Recipe(
    {"price_rate": 0.04, "birth_rate": 0.06, "walk_steps": 8, "weight_rate": 0.012},
    temperature=(0.04, 0.004),
    finishing_share=0.3,
    rounds=20,
)
HOLES_PER_NODE: Span = (0.2, 0.04)  # with weights
LAYERS: Span = (4, 16)  # under an error


def between(ends: Span, done: float) -> float:
    """Geometrically, when this share of the cooling is done."""
    return float(ends[0] * (ends[1] / ends[0]) ** done)
