"""The sequence of events in the demo."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from netsynth_ros.model.formatting import format_ids
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.sim.building_world import BuildingWorld
from netsynth_ros.site.coverage import measure_coverage


@dataclass(frozen=True)
class ScriptParameters:
    """When the demo moves from one phase to the next."""

    deploy_from_share: float = 0.6  # of the site that is mapped before the first node is placed
    mapped_share: float = 0.998  # of the site at which mapping counts as complete
    # Extra seconds to wait for a dead node to be declared lost. The repair node may at first
    # assume that it is only cut off.
    loss_detection_time: float = 30.0
    max_collapse_candidates: int = 30  # passages that are compared before one collapses
    quiet_time: float = 1.5  # seconds with a valid, fully deployed plan that end a phase
    final_quiet_time: float = 3.0  # the same for the last phase


_SCRIPT = ScriptParameters()


class DemoScript:
    """Steps through the demo: robots map the site and deploy, nodes die, and a passage collapses.

    A building is mapped already, and nothing in it collapses. After each event the script waits for
    the network to be repaired. The phases are generators that yield whenever they must wait, so
    that `step` returns quickly.

    Attributes:
        caption: A description of the current phase.
        exploring: Whether robots should still be mapping.
        deploying: Whether robots should be placing nodes.
        finished: Whether the demo has ended.
    """

    def __init__(self, world: BuildingWorld, failures: int, patience: float) -> None:
        """Set up the script.

        Args:
            world: The simulated world, which the script changes.
            failures: How many nodes die.
            patience: The seconds for which a plan may stay unfinished and unchanged before the
                script moves on regardless.
        """
        self.caption = "Waiting for the nodes to start"
        self.exploring = world.building.is_single_map
        self.deploying = False
        self.finished = False
        self._world = world
        self._failures = failures
        self._patience = patience
        self._plan = Plan(spec=world.spec)
        self._status = "waiting"
        self._now = 0.0
        self._changed_at = 0.0
        self._robots: Sequence[Array] = ()
        self._phases = self._run_phases()

    def step(self, plan: Plan, status: str, robots: Sequence[Array], now: float) -> None:
        """Advance the script.

        Args:
            plan: The newest plan.
            status: The synthesis node's status word, such as "valid".
            robots: The position of each robot, in cells.
            now: The time in seconds.
        """
        if (plan.nodes, status) != (self._plan.nodes, self._status):
            self._changed_at = now
        self._plan = plan
        self._status = status
        self._robots = robots
        self._now = now
        try:
            next(self._phases)
        except StopIteration:
            self.finished = True

    def _run_phases(self) -> Iterator[None]:
        if self.exploring:
            yield from self._map_the_site()
        else:
            self.caption, self.deploying = "Robots place the nodes, and ride between storeys", True
        yield from self._wait_until_settled()
        if self._failures:
            yield from self._kill_nodes()
        if self._world.building.is_single_map:
            yield from self._collapse_passage()
        yield from self._wait_until_settled(_SCRIPT.final_quiet_time)
        self.caption = "The network is whole" if self._status == "valid" else "The plan falls short"
        yield

    def _map_the_site(self) -> Iterator[None]:
        world = self._world.home
        self.caption = "Robots map the site, and the plan grows with the map"
        while world.explored_share < _SCRIPT.deploy_from_share:
            yield
        self.caption = "Robots place nodes outwards, while one maps the rest"
        self.deploying = True
        while world.explored_share < _SCRIPT.mapped_share:
            yield
        world.finish_map()
        self.caption = "The map is complete; robots place the other nodes"
        self.exploring = False

    def _kill_nodes(self) -> Iterator[None]:
        """Silence some deployed nodes, a relay first, and wait until they have been replaced."""
        world = self._world
        working_ids = world.heartbeat_senders(
            [node for node in self._plan.nodes if node.state == "deployed"]
        )
        shuffled = world.home.random.permutation(working_ids).tolist()
        relays = {node.id for node in self._plan.nodes if node.role == "relay"}
        first = [name for name in shuffled if name in relays][:1]
        victims = tuple(dict.fromkeys([*first, *shuffled]))[: self._failures]
        world.dead_ids.update(victims)
        self.caption = f"Nodes fall silent and are replaced: {format_ids(victims)}"
        self._changed_at = self._now
        while self._now < self._changed_at + self._patience + _SCRIPT.loss_detection_time:
            if not any(node.id in world.dead_ids for node in self._plan.live):
                break
            yield
        yield from self._wait_until_settled()

    def _collapse_passage(self) -> Iterator[None]:
        """Block the first passage found that breaks coverage, or else the most harmful one."""
        world = self._world.home
        candidates = []
        layout = world.site.layout_of(self._plan.live)
        base = [] if world.site.base is None else [world.site.base]
        for collapse in world.possible_collapses([*layout.xy, *self._robots, *base]):
            if collapse:
                uncovered = measure_coverage(collapse.site, layout).uncovered_cells
                allowance = collapse.site.allowed_uncovered - uncovered
                candidates.append((allowance, collapse))
                if allowance < 0 or len(candidates) == _SCRIPT.max_collapse_candidates:
                    break
            yield
        if candidates:
            _, collapse = min(candidates, key=lambda candidate: candidate[0])
            world.drop_rubble(collapse.site.grid)
            self.caption = f"A passage collapses at ({collapse.x:.1f}, {collapse.y:.1f})"
        else:
            self.caption = "No passage can collapse here without walling something in"

    def _wait_until_settled(self, quiet_time: float = _SCRIPT.quiet_time) -> Iterator[None]:
        """Wait until the plan has been valid and fully deployed for a while, or has stalled."""
        self._changed_at = self._now
        while True:
            yield
            done = self._status == "valid" and not self._plan.goals
            if self._now > self._changed_at + (quiet_time if done else self._patience):
                return
