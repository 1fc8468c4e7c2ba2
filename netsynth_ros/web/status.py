"""The words of the live page: the mission's state, its warnings, its robots and its events."""

from __future__ import annotations

import itertools
import json
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from netsynth_ros.deployment.health.heartbeat_monitor import NO_REPAIR_NODE
from netsynth_ros.model.finding import Level
from netsynth_ros.model.formatting import format_count, format_ids, format_point
from netsynth_ros.model.plan import Plan
from netsynth_ros.views import colours
from netsynth_ros.views.page_tables import Tables


@dataclass(frozen=True)
class StatusParameters:
    """When the page worries, and what it keeps. Times are seconds.

    Attributes:
        silence: A ROS node that has sent no diagnostics for this long counts as gone.
        flicker: A warning that returns within this time is not a new event.
        lag: The page says so when its picture is further behind the plan than this.
        events: How many events are kept.
    """

    silence: float = 5.0
    flicker: float = 30.0
    lag: float = 10.0
    events: int = 200


_STATUS = StatusParameters()
_STATES = {
    "waiting": "Waiting for a usable map",
    "planning": "Planning",
    "short": "The plan falls short",
}


@dataclass(frozen=True)
class Diagnosis:
    """What one ROS node said on /diagnostics, and the steady time at which that was heard."""

    level: Level
    message: str
    values: Mapping[str, str]
    heard_at: float


class MissionStatus:
    """The caller sets the attributes as messages arrive.

    Attributes:
        synthesis: The synthesis node's latest diagnosis.
        repair: The repair node's.
        trips: For each robot's name, its "goals", "next_trip", "storey" and "position".
        seconds_left: The estimate until the last drop; negative if there is none.
        has_unscheduled_goals: Whether that estimate leaves goals out.
        cut_off: The ids of the deployed nodes that have no path to the base.
        lag: The age of the oldest change that the picture does not show yet.
        problem: Why the picture is out of date; empty if it is not.
    """

    def __init__(self) -> None:
        self.synthesis: Diagnosis | None = None
        self.repair: Diagnosis | None = None
        self.trips: dict[str, dict[str, Any]] = {}
        self.seconds_left = -1.0
        self.has_unscheduled_goals = False
        self.cut_off: Sequence[str] = ()
        self.lag = 0.0
        self.problem = ""
        self._plan: Plan | None = None
        self._events: deque[tuple[int, dict[str, Any]]] = deque(maxlen=_STATUS.events)
        self._numbers = itertools.count()
        self._warned_at: dict[str, float] = {}

    def take_plan(self, plan: Plan, date: float) -> None:
        """Note the events that led to this plan. `date` is seconds since 1970."""
        before, self._plan = self._plan, plan
        if before and before.mission.get("id") == plan.mission.get("id"):
            for level, words in _events_between(before, plan):
                self._note(level, words, date)
        else:
            placed = format_count(len(plan.placed), "node")
            self._note("ok", f"Following a mission with {placed} placed so far", date)

    def tables(self, now: float, date: float) -> Tables:
        """Return the tables "status", "robots" and "events" at this steady time and date."""
        warnings = sorted(self._warnings(now), key=lambda warning: warning[0] != "alarm")
        warnings = [(level, _sentence(words)) for level, words in warnings]
        self._warned_at = {k: t for k, t in self._warned_at.items() if now < t + _STATUS.flicker}
        for level, words in warnings if self.synthesis else ():
            kind = re.sub(r"[\d.,]+", "", words)  # a figure that changes makes no new event
            if kind not in self._warned_at:
                self._note(level, words, date)
            self._warned_at[kind] = now
        is_heard = _is_fresh(self.synthesis, now)
        minutes = f"{max(round(self.seconds_left / 60), 1)} min"
        time_left = f"over {minutes}" if self.has_unscheduled_goals else minutes
        has_estimate = is_heard and self.seconds_left >= 0 and self._plan and self._plan.goals
        return {
            "status": {
                "state": self._state() if is_heard else "No word from the mission",
                "time_left": time_left if has_estimate else "",
                "warnings": warnings,
            },
            "robots": self._robots(is_heard),
            "events": {str(number): event for number, event in self._events},
        }

    def _note(self, level: str, words: str, date: float) -> None:
        event = {"level": level, "words": words, "date": round(date)}
        self._events.append((next(self._numbers), event))

    def _state(self) -> str:
        status, plan = self.synthesis.values.get("status", "") if self.synthesis else "", self._plan
        if status in _STATES or not plan:
            return _STATES.get(status, "Waiting for the plan")
        if plan.goals:
            return f"Deploying: {format_count(len(plan.goals), 'node')} to place"
        return "Complete" if status == "valid" else "Checking a change"

    @property
    def _robot_lines(self) -> dict[str, str]:
        values = self.synthesis.values if self.synthesis else {}
        return {k.removeprefix("robot "): v for k, v in values.items() if k.startswith("robot ")}

    def _robots(self, is_heard: bool) -> dict[str, Any]:
        palette = itertools.cycle(colours.ROBOT_COLOURS)
        return {
            name: {"name": name, "colour": colour, "words": line if is_heard else "no news"}
            | self.trips.get(name, {})
            for (name, line), colour in zip(self._robot_lines.items(), palette)
        }

    def _warnings(self, now: float) -> Iterator[tuple[str, str]]:
        synthesis, repair = self.synthesis, self.repair
        if self.problem:
            yield "alarm", f"the picture is out of date: {self.problem}"
        elif self.lag > _STATUS.lag:
            yield "warning", f"the map and its figures are over {_STATUS.lag:g} s behind"
        if not synthesis:
            yield "alarm", "the synthesis node has not been heard yet"
            return
        if not _is_fresh(synthesis, now):
            yield "alarm", "the synthesis node is silent: robots get no goals, and this page is old"
            return
        for level, words in json.loads(synthesis.values.get("alerts", "[]")):
            yield level, re.sub("^short:", "the plan falls short:", words)
        # A repair node that the synthesis node knows of may not have been heard here yet.
        is_known = synthesis.values.get("heartbeats", NO_REPAIR_NODE) != NO_REPAIR_NODE
        has_repair_node = _is_fresh(repair, now) if repair else is_known
        if not has_repair_node:
            yield "warning", "no repair node is heard, so a dead node may go unnoticed"
        elif repair and repair.level != "ok":
            yield repair.level, repair.message
        if self.cut_off:
            yield "warning", f"placed, but cut off from the base: {format_ids(self.cut_off)}"


def _is_fresh(diagnosis: Diagnosis | None, now: float) -> bool:
    return bool(diagnosis and now < diagnosis.heard_at + _STATUS.silence)


def _sentence(words: str) -> str:
    """Start with a capital, unless the first word may be an id."""
    return words[0].upper() + words[1:] if re.match(r"[a-z]+[ ,:]", words) else words


def _events_between(before: Plan, after: Plan) -> Iterator[tuple[str, str]]:
    """Yield the level and the words of each event. Nodes with the same fate share one."""
    was, ids = {node.id: node.state for node in before.nodes}, defaultdict(list)
    for node in after.nodes:
        where, old = f" on {node.storey}" if node.storey else "", was.get(node.id)
        if node.state == "lost" and old != "lost":
            ids["alarm", "Lost", where].append(node.id)
        elif node.state == "deployed" and old == "lost":
            ids["ok", "Working again:", where].append(node.id)
        elif node.state == "deployed" and old != "deployed":
            ids["ok", f"{node.robot or 'Someone'} placed", where].append(node.id)
        elif node.replaces and old is None:
            ids["ok", "Planned", f" to replace {node.replaces}"].append(node.id)
    for (level, start, end), names in ids.items():
        yield level, f"{start} {format_ids(names)}{end}"
    for spot in after.unreachable[len(before.unreachable) :]:
        yield "warning", f"A robot could not reach {format_point(spot.x, spot.y, spot.storey)}"
    if after.goals and not before.nodes:
        yield "ok", f"The first plan has {format_count(len(after.goals), 'node')}"
    if before.goals and not after.goals:
        yield "ok", "No node is left to place"
