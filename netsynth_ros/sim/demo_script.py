"""What happens in the demo, and when it is over."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from netsynth_ros.model.grid import Array
from netsynth_ros.model.phrases import listed
from netsynth_ros.model.plan import Plan
from netsynth_ros.sim.world import World
from netsynth_ros.site.coverage import measure_coverage

_DEPLOY_FROM = 0.6  # share of the site that is mapped before the first node is placed
_MAPPED = 0.998
_LONGEST_DOUBT = 30.0  # seconds that the repair node may take a dead node to be cut off
_COLLAPSE_CHOICES = 30
_CALM = 1.5  # seconds with a valid plan and nothing to do that end a chapter


class DemoScript:
    """Map and deploy; nodes die; a passage collapses. The network heals after each."""

    def __init__(self, world: World, failures: int, patience: float) -> None:
        self.caption = "Waiting for the nodes to start"
        self.exploring, self.deploying, self.over = True, False, False
        self._world, self._failures, self._patience = world, failures, patience
        self._plan, self._status, self._now = Plan(spec=world.spec), "waiting", 0.0
        self._changed_at = 0.0
        self._robots: Sequence[Array] = ()
        self._chapters = self._tell()

    def step(self, plan: Plan, status: str, robots: Sequence[Array], now: float) -> None:
        """Move on, given the newest plan and where the robots are."""
        if (plan.nodes, status) != (self._plan.nodes, self._status):
            self._changed_at = now
        self._plan, self._status, self._robots, self._now = plan, status, robots, now
        self.over = next(self._chapters, True) is True

    def _tell(self) -> Iterator[None]:
        world = self._world
        self.caption = "Robots map the site, and the plan grows with the map"
        while world.explored < _DEPLOY_FROM:
            yield
        self.caption, self.deploying = "Robots place nodes outwards, while one maps the rest", True
        while world.explored < _MAPPED:
            yield
        world.finish_map()
        self.caption, self.exploring = "The map is complete; robots place the other nodes", False
        yield from self._settle()
        if self._failures:
            yield from self._kill()
        yield from self._collapse()
        yield from self._settle(linger=2 * _CALM)
        self.caption = "The network is whole" if self._status == "valid" else "The plan falls short"
        yield

    def _kill(self) -> Iterator[None]:
        world = self._world
        heard = world.heard([node for node in self._plan.nodes if node.state == "deployed"])
        victims = tuple(world.random.permutation(heard)[: self._failures].tolist())
        world.dead.update(victims)
        self.caption = f"Nodes fall silent and are replaced: {listed(victims)}"
        self._changed_at = self._now
        while self._now < self._changed_at + self._patience + _LONGEST_DOUBT:
            if not any(node.id in world.dead for node in self._plan.live):
                break
            yield
        yield from self._settle()

    def _collapse(self) -> Iterator[None]:
        """Of the first few passages that can collapse, take one that costs coverage."""
        world, choices = self._world, []
        layout = world.site.layout_of(self._plan.live)
        base = [] if world.site.base is None else [world.site.base]
        for collapse in world.collapses([*layout.xy, *self._robots, *base]):
            if collapse:
                spare = (
                    collapse.site.allowed_uncovered - measure_coverage(collapse.site, layout).short
                )
                choices.append((spare, collapse))
                if spare < 0 or len(choices) == _COLLAPSE_CHOICES:
                    break
            yield
        if choices:
            _, collapse = min(choices, key=lambda choice: choice[0])
            world.drop_rubble(collapse.site.grid)
            self.caption = f"A passage collapses at ({collapse.x:.1f}, {collapse.y:.1f})"
        else:
            self.caption = "No passage can collapse here without walling something in"

    def _settle(self, linger: float = _CALM) -> Iterator[None]:
        """Wait until the plan is deployed and valid, or has stopped changing."""
        self._changed_at = self._now
        while True:
            yield
            done = self._status == "valid" and not self._plan.goals
            if self._now > self._changed_at + (linger if done else self._patience):
                return
