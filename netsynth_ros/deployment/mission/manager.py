"""Opens a mission on its state file, and takes the maps, settings and commands for it."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netsynth_ros.deployment.dispatch import fleet_status
from netsynth_ros.deployment.dispatch.dispatcher import Dispatcher
from netsynth_ros.deployment.health.heartbeat_monitor import NOTHING_WATCHED
from netsynth_ros.deployment.map_tracking.fingerprint import MapFingerprint, fingerprint_mismatch
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.ros_parameters import SYNTHESIS_NODE
from netsynth_ros.deployment.store import state_file
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.files.building_file import load_building
from netsynth_ros.files.plan_file import save_plan
from netsynth_ros.files.presets import with_preset
from netsynth_ros.files.spec_file import spec_with
from netsynth_ros.files.track_file import load_tracks
from netsynth_ros.model.building import NO_MAP, Building, check_storey
from netsynth_ros.model.datum import datum_doubts
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.finding import Finding
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array, Grid, occupied_mask
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import STATES, Plan
from netsynth_ros.model.spec import Spec, default_spec, parameters_of, type_names

_MOST_FINGERPRINT_NODES = 1000


class MissionManager:
    """All of the synthesis node that needs no ROS and no worker process.

    A command that raises has changed nothing. It raises OutputError if the state file cannot be
    written, and InputError or Refusal if it makes no sense.

    Attributes:
        mission: The current mission. A map of another site can replace one that has not begun.
        settings: The current value of every parameter of the synthesis node.
        building: The building that the mission is in, as its file has it; None on a single map.
        path: The state file, if there is one.
        disk_problem: Why the last save failed; empty if it worked.
    """

    def __init__(self, given: Mapping[str, Any], log: Callable[[str], object]) -> None:
        """Resume the state file's mission or start a new one, as the `given` parameters say."""
        given = with_preset(given)
        self.building = load_building(given["building"]) if given.get("building") else None
        options = _options_with(Options(), given)
        self._given = dict(given)
        self.path = state_file.lock(given["state_file"]) if given.get("state_file") else None
        self.disk_problem = ""
        self._log = log
        if given.get("mission") == "new":
            self._set_aside("a new mission was asked for")
        stored = state_file.load_mission(self.path, given) if self.path else None
        self._store = store = PlanStore(stored or self._new_plan(options), self._save)
        # A stored plan binds us to its site if nodes are out, or if a person made it.
        self._is_binding = stored is not None and (store.begun or not stored.mission)
        self._is_site_confirmed = stored is None or given.get("mission") == "force"
        if store.record.given_base and given.get("base") == store.record.given_base:
            given["base"] = store.plan.spec.base  # the same gateway, on a map that has moved
        self._set_spec(spec_with(store.plan.spec, given) if stored else store.plan.spec)
        spec = store.plan.spec
        for doubt in datum_doubts(spec.datum):
            log(doubt)
        defaults = {setting.name: setting.default for setting in SYNTHESIS_NODE}
        self.settings: dict[str, Any] = defaults | parameters_of(spec) | dict(given)
        self.mission = Mission(store, options, self.settings, self.building)
        if stored:
            log(f"resuming the mission in {self.path} ({self.node_counts}); mission:=new ends it")
            if not self._is_binding and stored.spec != spec:
                store.request_search()
        self._load_files(given.get("driven"))

    @property
    def dispatcher(self) -> Dispatcher:
        """The current mission's dispatcher, which answers the robots."""
        return self.mission.dispatcher

    @property
    def node_counts(self) -> str:
        """How many nodes are in each state, in words."""
        counts = Counter(node.state for node in self.mission.plan.nodes)
        return ", ".join(f"{counts[state]} {state}" for state in STATES)

    def health(self) -> list[Finding]:
        """Describe a mission that has a map: the fleet's trouble, the status, and any doubts."""
        status, report = self.mission.status, self.mission.report()
        if problem := self.mission.map_problem:
            words = (
                f"no goal is handed out: {problem}. Set the nodes right with "
                "netsynth/correct_pose if they need it, and call netsynth/accept_map"
            )
            return [Finding("alarm", words)]
        if problem := self.mission.hindrance:
            return [Finding("alarm", f"no goal is handed out: {problem}")]
        figures = f"{format_count(report.nodes, 'node')}, {report.covered:.1%} of the floor"
        if status == "short" and self.mission.is_growing and self.mission.has_enough_nodes:
            # A map that is still being made is expected to lack rooms.
            summary = Finding("ok", f"mapping: {figures} so far")
        elif status == "short":
            summary = Finding("warning", "short: " + "; ".join(f.message for f in report.faults))
        else:
            phrases = {"checking": "checking a change", "valid": f"valid: {figures}"}
            summary = Finding("ok", phrases.get(status, status))
        findings = [*self._fleet_findings(), summary]
        if self.mission.held:
            findings.append(Finding("ok", "some goals are held back while the map grows"))
        if self.is_unwatched:
            findings.append(Finding("ok", NOTHING_WATCHED))
        return [*findings, *(Finding("warning", words) for words in report.warnings)]

    @property
    def is_unwatched(self) -> bool:
        """Whether nodes are deployed, and none has ever sent a heartbeat."""
        nodes = self.mission.plan.nodes
        return not self.mission.record.heard and any(node.state == "deployed" for node in nodes)

    @property
    def robots(self) -> dict[str, str]:
        """For each robot's name, its load, its work and when it was last heard, in words."""
        return fleet_status.robot_lines(self.dispatcher, self.mission.plan)

    def describe_progress(self, robots: Mapping[str, str]) -> str:
        """Put the time left and the lines of `robots` into one; it is empty if there are none."""
        lines = [f"{name}: {line}" for name, line in robots.items()]
        return "; ".join(filter(None, [fleet_status.time_left(self.dispatcher), *lines]))

    def update_map(self, grid: Grid, storey: str = "") -> None:
        """Pass a map on to the mission, or raise InputError if it is of another site."""
        if storey and storey != self.mission.plan.spec.base_storey:
            self._pass_map_on(grid, storey)  # only the base's storey has a fingerprint
            return
        if difference := self._difference_from_site(grid, storey):
            if self._is_site_confirmed:
                raise InputError(difference)
            if self._is_binding or self._store.begun:
                raise InputError(
                    f"it seems to be of another site than the mission in {self.path}: "
                    f"{difference}. Restart with mission:=new, or with mission:=force if the "
                    "site is the same"
                )
            plan = self._new_plan(self.mission.options)
            self._set_aside(f"nothing was deployed, and the map is of another site ({difference})")
            self._store = PlanStore(plan, self._save)
            self.mission = Mission(self._store, self.mission.options, self.settings, self.building)
        self._is_site_confirmed = True
        self._pass_map_on(grid, storey)

    def update_mask(self, name: str, grid: Grid) -> None:
        """Make a grid the `area` or `keepout` mask. In a building, its frame names the storey."""
        plan, mask = self.mission.plan, occupied_mask(grid)
        if self.building:
            self.mission.set_storey_mask(self.building.storey(grid.frame_id).name, name, mask)
        elif grid.frame_id == plan.frame_id:
            self._set_spec(spec_with(plan.spec, {name: mask}))
        else:
            raise InputError(f"its frame is {grid.frame_id!r}, not {plan.frame_id!r}")

    def add_track(self, points: Array, frame: str) -> None:
        """Take in the (n, 2) points of a way that a robot has driven.

        In a building, the frame must be the name of a storey.
        """
        if self.building:
            self.building.level(frame)
        else:
            self._store.check_frame(frame, "path")
        self.dispatcher.tracks.add_path(points, frame if self.building else "")

    def change_settings(self, values: Mapping[str, Any]) -> None:
        """Take new values of parameters, unless they make no sense on the current map."""
        mission = self.mission
        spec = spec_with(mission.plan.spec, values)
        options = _options_with(mission.options, values)
        if mission.grid and (spec, options) != (mission.plan.spec, mission.options):
            # Imported here because they load numba, which the node otherwise does without.
            from netsynth_ros.site.building_site import BuildingSite
            from netsynth_ros.synthesis.request_check import check_request

            site = BuildingSite(Building.of(mission.grid), Plan(spec=spec))
            check_request(site, options.method)
        self._set_spec(spec)
        mission.options = options
        self.settings.update(values)
        self._given.update(values)
        if "datum" in values:
            for doubt in datum_doubts(spec.datum):
                self._log(doubt)

    def correct_pose(
        self, name: str, x: float, y: float, yaw: float | None, frame: str, storey: str = ""
    ) -> None:
        """Say where a placed node, or the base, really is. With no yaw or storey, those stay."""
        check_storey(self.building, storey)
        self._store.check_frame(frame, "point" if yaw is None else "pose")
        self._store.correct(name, x, y, yaw, storey)

    def report_lost(self, ids: Sequence[str], permanent: bool) -> None:
        """Mark deployed nodes as lost. If `permanent`, no heartbeat restores them."""
        if not ids:
            raise InputError("node_ids is empty")
        self._store.mark_lost(ids, permanent)

    def apply_heartbeats(
        self,
        mission_id: str,
        new_senders: Sequence[str],
        lost: Sequence[str],
        recovered: Sequence[str],
    ) -> None:
        """Take the repair node's findings: first heartbeats, dead nodes and revived ones."""
        self._store.check_mission(mission_id, "the report")
        self._store.apply_heartbeats(new_senders, lost, recovered)

    def end_mapping(self) -> None:
        """Hold no goal back for further maps."""
        self._store.end_mapping()

    def forget_unreachable(self) -> None:
        """Allow goals again at the spots that robots have failed to reach, or had no contact at."""
        self._store.forget_unreachable()
        self.dispatcher.gaps.places.clear()

    def save_report(self) -> None:
        """Add the links and the report to the state file. They are derived, so this may fail."""
        with contextlib.suppress(OutputError):
            if self.mission.verified:
                self._save(replace(self.mission.plan, report=self.mission.report(with_links=True)))

    def _new_plan(self, options: Options) -> Plan:
        """Return the empty plan of a new mission, which takes nothing from a stored one."""
        return Plan(spec=spec_with(default_spec(options.method), self._given))

    def _load_files(self, track_file: str | None) -> None:
        """Take in the building's saved maps, the base's first, and the file of driven tracks."""
        base_storey = self.mission.plan.spec.base_storey
        storeys = self.building.storeys if self.building else ()
        for storey in sorted(storeys, key=lambda storey: storey.name != base_storey):
            if storey.has_map:
                self.update_map(storey.grid, storey.name)
        for track in load_tracks(track_file) if track_file else ():
            self.add_track(np.array(track.points), track.storey)

    def _set_spec(self, spec: Spec) -> None:
        """Change the rules, unless they or the nodes do not suit the building, or a single map."""
        nodes = tuple(node for node in self._store.plan.nodes if node.type in type_names(spec))
        (self.building or Building.of(NO_MAP)).check_plan(
            replace(self._store.plan, spec=spec, nodes=nodes)
        )
        self._store.set_spec(spec)

    def _pass_map_on(self, grid: Grid, storey: str) -> None:
        if metres := self.mission.update_map(grid, storey):
            spec = self.mission.plan.spec
            self._log(f"the map has moved, and the mission with it, by up to {metres:.2f} m")
            if spec.datum and not storey:
                self._log("the datum is unchanged: set it again if the map's origin has moved")

    def _fleet_findings(self) -> list[Finding]:
        store, timeout = self._store, self.settings["claim_timeout"]
        presumed = [node.id for node in store.presumed_nodes()]
        return fleet_status.fleet_findings(self.dispatcher, store.plan, presumed, timeout)

    def _difference_from_site(self, grid: Grid, storey: str) -> str:
        """Say why the map is not of the mission's site; return "" if it may be."""
        plan = self.mission.plan
        if plan.nodes and not storey and grid.frame_id != plan.frame_id:
            return f"its frame is {grid.frame_id!r}, and the plan's is {plan.frame_id!r}"
        if self._is_site_confirmed or not plan.nodes:
            return ""
        # A plan from the command line has no fingerprint, but its nodes must be on free cells.
        nodes = [node for node in plan.nodes if node.storey == storey][:_MOST_FINGERPRINT_NODES]
        places = tuple((node.x, node.y) for node in nodes)
        fingerprint = self.mission.record.landmarks or MapFingerprint(places, ())
        return fingerprint_mismatch(fingerprint, grid, plan.spec.occupied_threshold)

    def _save(self, plan: Plan) -> None:
        try:
            if self.path:
                save_plan(plan, self.path)
        except OutputError as error:
            self.disk_problem = str(error)
            raise
        self.disk_problem = ""

    def _set_aside(self, reason: str) -> None:
        if self.path and (kept := state_file.set_aside(self.path)):
            self._log(f"{reason}: the old state file is now {kept}")


def _options_with(options: Options, values: Mapping[str, Any]) -> Options:
    return Options(**{name: values.get(name, value) for name, value in vars(options).items()})
