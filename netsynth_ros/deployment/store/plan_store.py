"""The owner of the plan. A change is saved before it takes effect, except by `set_unsaved`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from netsynth_ros.deployment.map_tracking.rigid_motion import mover
from netsynth_ros.deployment.protocol import Point, Refusal, ResultCode
from netsynth_ros.deployment.store.change import Change
from netsynth_ros.deployment.store.record import read_record
from netsynth_ros.model.amendment import Amendment
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import AnySpot, Measurement, Node, Plan, Track, issue_id
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.spec import Spec, masks_of, type_names

T = TypeVar("T")

_MOST_WITHDRAWN = 4000
_LEAST_MOVE = 0.5  # metres that a robot must move for its position to be saved again
# The plan's fields that hold places, besides its nodes.
_FIELDS_WITH_PLACES = ("spec", "unreachable", "robots", "measured_at", "driven", "amendments")
_NOWHERE = (math.inf, math.inf)
# The spec's fields that decide which cells are floor.
_FLOOR_FIELDS = [
    "clearance",
    "base",
    "base_storey",
    "reach",
    "occupied_threshold",
    "speck_area",
    "target_radius",
    "area",
]


class PlanStore:
    """Holds the nodes' states and the mission's record. Poses are in the map frame.

    A call that raises, as when `save` does, has had no effect.

    Attributes:
        plan: The nodes as they are now, with no report.
        record: What else the mission keeps on disk. Its revision rises with every save.
        content_version: Rises with each change that needs a new check. Claiming or returning a
            goal does not raise it.
    """

    def __init__(self, plan: Plan, save: Callable[[Plan], None]) -> None:
        """`save` writes the state file. It is given the whole plan after each change."""
        self.record = read_record(plan.mission)
        self.plan = replace(plan, mission=self.record.values(), report=None)
        self._save = save
        self._nodes = {node.id: node for node in plan.nodes}
        self._withdrawn: dict[str, Node] = {}  # for people who place goals without claiming them
        self.content_version = 0

    @property
    def begun(self) -> bool:
        """Whether any node is, or may be, in the field."""
        return bool(self.record.handouts) or any(n.state != "planned" for n in self.plan.nodes)

    def check_frame(self, frame: str, what: str) -> None:
        """Raise InputError unless `frame` is the plan's, or is empty and so stands for it."""
        if frame not in ("", self.plan.frame_id):
            raise InputError(f"the {what} is in {frame!r}, not in {self.plan.frame_id!r}")

    def check_mission(self, mission_id: str, what: str) -> None:
        """Raise a Refusal unless the id is this mission's."""
        if mission_id != self.record.id:
            raise Refusal(ResultCode.UNKNOWN_ID, f"{what} is of another mission, {mission_id}")

    def node(self, node_id: str) -> Node | None:
        """Return the node or goal with this id, if the plan has it."""
        return self._nodes.get(node_id)

    def withdrawn(self, goal_id: str) -> Node | None:
        """Return the goal that had this id, if it was withdrawn since the map last moved."""
        return self._withdrawn.get(goal_id)

    def is_presumed(self, node: Node) -> bool:
        """Whether the node was only presumed to be dropped, when its robot's lease ran out."""
        handout = node.state in ("deployed", "lost") and self.record.handout(node.id, node.robot)
        return bool(handout and not handout.node)

    def presumed_nodes(self) -> list[Node]:
        """Return the lost nodes that are only presumed to have been dropped."""
        nodes = filter(None, map(self.node, self.record.unconfirmed))
        return [node for node in nodes if self.is_presumed(node)]

    def correct(self, name: str, x: float, y: float, yaw: float | None, storey: str = "") -> None:
        """Say where a placed node, or the base, really is. With no yaw or storey, those stay."""
        if name == BASE_ID:
            old = self.plan.spec
            spec = replace(old, base=(x, y), base_storey=storey or old.base_storey)
            self.commit(plan={"spec": spec}, given_base=self.record.given_base or old.base)
        else:
            (node,) = self._placed([name])
            heading = node.yaw if yaw is None else yaw
            self.commit([replace(node, x=x, y=y, yaw=heading, storey=storey or node.storey)])

    def depot(self, given: Point) -> Point:
        """Return where a depot that was given at this point is, now that the map may have moved."""
        moved = self.record.moved_depot
        return moved[-1] if moved and moved[0] == given else given

    def reanchor(self, moved: Plan, given_depot: Point | None = None, storey: str = "") -> None:
        """Take every coordinate from this plan, which is ours after a storey's map has moved."""
        move, record = mover(self.plan, moved, storey), self.record
        fields: dict[str, Any] = {
            "other_floors": {k: v for k, v in record.other_floors.items() if k != storey}
        }
        if storey == (self.plan.spec.base_storey or ""):
            depot = given_depot and (given_depot, move((*self.depot(given_depot), 0.0))[:2])
            base = record.given_base or self.plan.spec.base
            masks = {name: mask.digest for name, mask in masks_of(self.plan.spec).items()}
            fields = {
                "given_base": base,
                "given_masks": masks | dict(record.given_masks),
                "moved_depot": depot or (),
                "landmarks": None,
                "floor": None,
            }
        handouts = (
            h._replace(pose=move(h.pose)) if h.pose and h.storey == storey else h
            for h in record.handouts
        )
        self.commit(
            moved.nodes,
            plan={name: getattr(moved, name) for name in _FIELDS_WITH_PLACES},
            handouts=tuple(handouts),
            **fields,
        )
        self._withdrawn.clear()  # their places are those of the old map

    def set_amendments(self, amendments: tuple[Amendment, ...], new_floor_on: str = "") -> None:
        """Replace the building's amendments. They may define one storey's floor afresh."""
        others = {k: v for k, v in self.record.other_floors.items() if k != new_floor_on}
        floor = None if new_floor_on == self.plan.spec.base_storey else self.record.floor
        self.commit(plan={"amendments": amendments}, floor=floor, other_floors=others)

    def forget_unreachable(self) -> None:
        """Allow goals everywhere again."""
        if self.plan.unreachable:
            self.commit(plan={"unreachable": ()}, shut_spots=())

    def review_spots(self, is_reachable: Mapping[AnySpot, bool]) -> None:
        """Forget an unreachable spot once the map has cut it off and then joined it again.

        That is a door that closed and opened. A spot that the map has always shown as reachable
        stays, since the robot failed there for a cause that the map does not show.
        """
        spots = self.plan.unreachable
        shut = {spot for index, spot in enumerate(spots) if index in self.record.shut_spots}
        kept = tuple(spot for spot in spots if not (spot in shut and is_reachable.get(spot)))
        still = (spot in shut or is_reachable.get(spot) is False for spot in kept)
        indices = tuple(index for index, is_shut in enumerate(still) if is_shut)
        if kept != spots:
            self.commit(plan={"unreachable": kept}, shut_spots=indices)
        elif indices != self.record.shut_spots:
            self.commit(shut_spots=indices)

    def set_measurements(self, links: tuple[Measurement, ...]) -> None:
        """Replace all that is known of the links by these measurements."""
        self.commit(plan={"measured": links})

    def add_passages(self, tracks: Sequence[Track]) -> None:
        """Keep these pieces of robots' tracks, which lead to floor that had no other way in."""
        self.commit(plan={"driven": (*self.plan.driven, *tracks)})

    def end_mapping(self) -> None:
        """Remember that no goal need wait for further maps."""
        self.commit(mapped=True)

    def mark_lost(self, ids: Sequence[str], permanent: bool = False) -> None:
        """Mark deployed nodes as lost. If `permanent`, no heartbeat will bring them back."""
        nodes = self._placed(ids)
        lost = [replace(node, state="lost") for node in nodes if node.state != "lost"]
        written_off = _union(self.record.written_off, ids if permanent else ())
        if lost or written_off != self.record.written_off:
            self.commit(lost, written_off=written_off)

    def apply_heartbeats(
        self, new_senders: Sequence[str], lost: Sequence[str], recovered: Sequence[str]
    ) -> None:
        """Note the nodes that are first heard, lose some, and bring lost ones back, all at once."""
        heard = _union(self.record.heard, (node.id for node in self._placed(new_senders)))
        dead = [replace(n, state="lost") for n in self._placed(lost) if n.state != "lost"]
        back = [
            with_known_type(replace(node, state="deployed"), self.plan.spec)
            for node in self._placed(recovered)
            if node.state == "lost" and node.id not in self.record.written_off
        ]
        if dead or back or heard != self.record.heard:
            self.commit([*dead, *back], heard=heard)

    def set_spec(self, spec: Spec) -> None:
        """Change the rules. Goals of a type that the spec no longer has are withdrawn.

        A mask that has been re-anchored stays where it is, if it is given again as it was.
        """
        own, given = masks_of(self.plan.spec), self.record.given_masks
        same: dict[str, Any] = {
            name: own[name]
            for name, mask in masks_of(spec).items()
            if name in own and given.get(name) == mask.digest
        }
        spec = replace(spec, **same)
        if spec == self.plan.spec:
            if spec.datum != self.plan.spec.datum:  # it is saved, but must set off no repair
                version = self.content_version
                self.commit(plan={"spec": spec})
                self.content_version = version
            return
        names = type_names(spec)
        for node in self.plan.live:
            if node.type not in names and node.state == "deployed":
                raise InputError(f"node_types must keep {node.type!r}: {node.id} is of that type")
        gone = [node for node in self.plan.goals if node.type not in names]
        same_floor = all(
            getattr(spec, name) == getattr(self.plan.spec, name) for name in _FLOOR_FIELDS
        )
        self.commit(
            remove=gone,
            plan={"spec": spec},
            floor=self.record.floor if same_floor else None,
            other_floors=self.record.other_floors if same_floor else {},
            given_base=self.record.given_base if spec.base == self.plan.spec.base else None,
            given_masks={n: given[n] for n in given if getattr(spec, n) == own.get(n)},
        )

    def record_robot_positions(self, robots: Mapping[str, tuple[float, float]]) -> None:
        """Note where robots are, if the floor depends on that and one has moved far enough."""
        known, spec = self.plan.robots, self.plan.spec
        moved = any(
            math.dist(xy, known.get(name, _NOWHERE)) > _LEAST_MOVE for name, xy in robots.items()
        )
        if moved and spec.base is None and spec.reach == "base":
            self.commit(plan={"robots": {**known, **robots}})

    def request_search(self) -> None:
        """Remember that a search is wanted, so that a restart takes it up again."""
        self.commit(search_owed=True)

    def apply_change(self, change: Change, search_owed: bool) -> Change | None:
        """Apply a change, and return it with the ids that its goals have got.

        Returns None, and changes nothing, if a goal that it withdraws has been claimed or is gone.
        """
        if any(
            self._nodes.get(goal.id) not in (goal, unclaimed(goal)) for goal in change.withdrawn
        ):
            return None
        # A claimed goal that moves gets a new id, as its robot may still drop at the old place.
        moved = {goal.id for goal in change.withdrawn if self._nodes[goal.id].state == "planned"}
        numbers = itertools.count(self.plan.next_id)
        added = [
            unclaimed(
                node if node.id in moved else replace(node, id=issue_id(node.role, next(numbers)))
            )
            for node in change.added
        ]
        if change.withdrawn or added or search_owed != self.record.search_owed:
            self.commit(added, change.withdrawn, search_owed=search_owed)
        return replace(change, added=tuple(added))

    def set_unsaved(self, frame_id: str, **record: Any) -> None:
        """Set the frame and fields of the record. They go to disk with the next save."""
        self.record = replace(self.record, **record)
        self.plan = replace(self.plan, frame_id=frame_id, mission=self.record.values())

    def commit(
        self,
        put: Iterable[Node] = (),
        remove: Sequence[Node] = (),
        plan: dict[str, Any] | None = None,
        **record_fields: Any,
    ) -> None:
        """Save a change, and only then let it take effect.

        Args:
            put: Nodes to add, or to replace those with their ids.
            remove: Goals to withdraw.
            plan: New values for fields of the plan.
            record_fields: New values for fields of the record.
        """
        changed = {node.id: node for node in put}
        merged = self._nodes | changed
        gone = {node.id: node for node in remove if node.id not in changed}
        for node in merged.values():  # a node that is back needs no replacement
            if (
                node.state == "planned"
                and node.replaces in merged
                and merged[node.replaces].state != "lost"
            ):
                gone[node.id] = node
        nodes = {key: node for key, node in merged.items() if key not in gone}
        record = replace(self.record, revision=self.record.revision + 1, **record_fields)
        unconfirmed = tuple(
            name for name in record.unconfirmed if name in nodes and nodes[name].state == "lost"
        )
        record = replace(record, unconfirmed=unconfirmed)
        if types := {name: node.type for name, node in gone.items() if node.type}:
            record = replace(record, withdrawn_types=_latest({**record.withdrawn_types, **types}))
        after = replace(
            self.plan, nodes=tuple(nodes.values()), mission=record.values(), **plan or {}
        )
        if lost := {name for name, node in changed.items() if node.state == "lost"}:
            measured = tuple(link for link in after.measured if lost.isdisjoint(link[:2]))
            after = replace(after, measured=measured)
        if len(current := after.current_measurements) < len(after.measured):
            after = replace(after, measured=current)
        self._save(after)
        was = (self._nodes.get(name) for name in changed)
        self.content_version += bool(plan or gone) or not all(
            map(_same_but_claim, was, changed.values())
        )
        self.plan, self.record, self._nodes = after, record, nodes
        if gone:
            self._withdrawn = _latest(self._withdrawn | gone)

    def _placed(self, ids: Sequence[str]) -> list[Node]:
        for node_id in ids:
            if node_id not in self._nodes:
                raise Refusal(ResultCode.UNKNOWN_ID, f"this mission has no node {node_id!r}")
            if self._nodes[node_id].state not in ("deployed", "lost"):
                raise Refusal(
                    ResultCode.BAD_REQUEST, f"{node_id!r} is a goal that has not been placed"
                )
        return [self._nodes[node_id] for node_id in ids]


def with_known_type(node: Node, spec: Spec) -> Node:
    """Clear a type that has left the spec, since a placed node must be recorded anyway."""
    return node if node.type in type_names(spec) else replace(node, type="")


def unclaimed(node: Node) -> Node:
    """Return the node as a goal that no robot has."""
    return replace(node, state="planned", robot="")


def _same_but_claim(old: Node | None, new: Node) -> bool:
    is_goal = old and {old.state, new.state} <= {"planned", "claimed"}
    return bool(old and is_goal and unclaimed(old) == unclaimed(new))


def _latest(withdrawn: dict[str, T]) -> dict[str, T]:
    return dict(list(withdrawn.items())[-_MOST_WITHDRAWN:])


def _union(known: tuple[str, ...], more: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*known, *more)))
