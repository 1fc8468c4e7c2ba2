"""The tuning values of simulated annealing."""

from __future__ import annotations

from dataclasses import dataclass, replace

Span = tuple[float, float]  # a value at the start of cooling, and at its end


@dataclass(frozen=True)
class Profile:
    """The values that depend on the class of problem.

    Attributes:
        price_rate: The largest change of the price's logarithm in one sweep.
        birth_rate: Birth moves per node and sweep, and likewise death moves.
        walk_steps: Proposals in one walk.
        weight_rate: The weight that an uncovered cell gains per sweep, as a fraction of the price.
        temperature: As a fraction of the price.
        partial_credit: The gain from a cell that a sensor sees but does not complete.
        samples_per_radius: Sample cells per sensing radius.
        finishing_share: The fraction of the run that is left for the steps after cooling.
        rounds: Rounds of cooling. Each starts with an empty viewshed cache, and runs at half speed
            until that has filled.
        min_goals_to_split: The fewest goals for which a tile is bisected. With fewer, competing
            chains on all of them do better.
        shares_price: Whether tiles keep close to one common price, so that the floor which may stay
            uncovered goes to where it is most expensive to cover.
    """

    price_rate: float
    birth_rate: float
    walk_steps: int
    weight_rate: float = 0.0
    temperature: Span = (0.1, 0.01)
    partial_credit: Span = (0.45, 0.05)
    samples_per_radius: Span = (16, 60)
    finishing_share: float = 0.12
    rounds: int = 12
    min_goals_to_split: int = 250
    shares_price: bool = True

    @property
    def move_settings(self) -> dict[str, float]:
        """The fields of the search's schedule that stay the same throughout."""
        return {
            "price_rate": self.price_rate,
            "birth_rate": self.birth_rate,
            "walk_steps": self.walk_steps,
            "weight_rate": self.weight_rate,
        }


PLAIN = Profile(price_rate=0.12, birth_rate=0.1, walk_steps=10)

# With max_dop a sample cell takes far more work, so there are fewer of them.
WITH_DOP = replace(PLAIN, samples_per_radius=(9, 30), partial_credit=(0.5, 0.2))

# Under a placement error each move is evaluated in several layers, so there are few sweeps.
UNDER_ERROR = Profile(
    price_rate=0.05,
    birth_rate=0.1,
    walk_steps=24,
    partial_credit=(0.5, 0.2),
    samples_per_radius=(10, 24),
    finishing_share=0.07,
    rounds=20,
    min_goals_to_split=8,
    shares_price=False,
)

# When every cell must be covered, cells that stay uncovered gain weight. That drives the search out
# of local optima, as in weighting local search for set cover, so it needs less heat.
WEIGHTED = Profile(
    price_rate=0.04,
    birth_rate=0.06,
    walk_steps=8,
    weight_rate=0.012,
    temperature=(0.04, 0.004),
    finishing_share=0.3,
    rounds=20,
)


@dataclass(frozen=True)
class CoolingParameters:
    """How the rounds follow one another, under any profile."""

    # The fraction of the run for trying to complete a layout that does not cover enough.
    completion_share: float = 0.15
    # A phase ends when less than this fraction of its time is left.
    negligible_share: float = 0.01
    # Cold rounds in a phase of them, unless the limits on a round's length make it more or fewer.
    cold_rounds: int = 3
    # The number of rounds grows as the number of pairs of tiles to this power.
    rounds_exponent: float = 0.45
    # The cells that each node leaves uncovered through heat alone, in temperatures.
    thermal_loss: float = 2.0
    # With adaptive weights: the uncovered cells per node that the price aims for.
    uncovered_per_node: Span = (0.2, 0.04)
    # Under a placement error: placement samples per goal while cooling, and in rounds before that.
    layers: Span = (4, 16)
    initial_layers: int = 8
    # Under a placement error: the progress from which layouts are put to the verifier's trials.
    verify_from: float = 0.5
    # When the sampling bias exceeds this fraction of the floor that may stay uncovered, the sample
    # cells are made denser by `refinement`, up to `max_refinement` in all.
    max_bias: float = 0.5
    refinement: float = 1.5
    max_refinement: float = 2.0
    # A correction of the price between rounds first aims for this fraction more uncovered floor
    # than is allowed. It is the square root of target over actual, with that ratio in this range.
    early_excess: float = 0.4
    correction_range: tuple[float, float] = (0.6, 1.7)


@dataclass(frozen=True)
class RoundParameters:
    """How one round is divided, run and merged."""

    # The shortest round, and the longest that a worker spends on one tile; seconds or work.
    min_effort: float = 0.03
    max_effort: float = 1.0
    # Competing chains on one tile, at most.
    max_chains: int = 8
    # The goals to aim for in a tile. The viewsheds of many more do not fit in the cache.
    goals_per_tile: int = 400
    # The most by which a tile aims below its allowed uncovered floor, as a fraction of that. A
    # target near 0 cannot be met at any price.
    max_undershoot: float = 0.6
    # The largest factor by which one tile's result may raise or lower the price.
    max_price_step: float = 4.0
    # With adaptive weights: the uncovered cells that count as one node when chains are compared.
    weighted_cells_per_node: int = 4
    # Goals are sorted along strips of the map that are this many sensing radii wide.
    sorting_strip: int = 4
    # Radios that span two sensing radii are taken to connect any layout with this much coverage.
    self_connecting_coverage: float = 0.9
    # Nominal seconds between looks at the clock, and the fewest such slices in a round.
    work_slice: float = 0.004
    min_slices: int = 8
    # A tile's price departs from the common one by its target over its uncovered floor, to this
    # power.
    price_stiffness: float = 1.5
    # Seconds to wait for remote workers, beyond what one of them would need for all tiles.
    remote_patience: float = 5.0


@dataclass(frozen=True)
class TilingParameters:
    """Where a tile is bisected."""

    # The largest fraction of a tile's goals that may lie in the band, and so sit out the round.
    max_frozen: float = 0.3
    # How far the cut varies around an even one, as a fraction of the goals on its low side. Without
    # that, the goals in the middle would seldom move.
    cut_jitter: float = 0.5
    # The longer side is cut first, after each has been stretched by a random factor up to this.
    max_stretch: float = 2.0


COOLING = CoolingParameters()
ROUND = RoundParameters()
TILING = TilingParameters()


def interpolate(span: Span, progress: float) -> float:
    """Interpolate geometrically, for a `progress` of cooling that goes from 0 to 1."""
    start, end = span
    return float(start * (end / start) ** progress)
