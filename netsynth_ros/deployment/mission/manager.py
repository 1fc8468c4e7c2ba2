"""The command post: a mission with its state file, its maps and masks, and a word on its health."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from netsynth_ros.deployment.mapping.fingerprint import MapFingerprint, mismatch
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.node_parameters import SYNTHESIS_NODE
from netsynth_ros.deployment.store import state_file
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.files.plan_file import save_plan
from netsynth_ros.files.presets import with_preset
from netsynth_ros.files.spec_file import read_spec
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid, mask_of
from netsynth_ros.model.options import Options
from netsynth_ros.model.phrases import counted
from netsynth_ros.model.plan import STATES, Plan
from netsynth_ros.model.spec import Spec


class MissionManager:
    """Opens or resumes the mission that the given settings ask for. `tell` is for the log."""

    def __init__(self, given: Mapping[str, Any], tell: Callable[[str], object]) -> None:
        given = with_preset(given)
        spec, options = _spec_with(Spec(), given), _options_with(Options(), given)
        self.path = state_file.take_charge(given["state_file"]) if given.get("state_file") else None
        self.disk_problem, self._tell = "", tell
        if given.get("mission") == "new":
            self._set_aside("a new mission was asked for")
        stored = state_file.load_mission(self.path, spec) if self.path else None
        store = PlanStore(stored or Plan(spec=spec), self._save)
        # Goals that this node made and nobody has touched are not worth holding anyone to.
        self._binding = stored is not None and (store.begun or not stored.mission)
        self._recognised = stored is None or given.get("mission") == "force"
        if store.record.given_base and given.get("base") == store.record.given_base:
            given["base"] = store.plan.spec.base  # the same gateway, on a map that has moved
            spec = _spec_with(spec, given)
        store.set_spec(_spec_with(store.plan.spec, given) if self._binding else spec)
        defaults = {setting.name: setting.default for setting in SYNTHESIS_NODE}
        self.settings: dict[str, Any] = defaults | vars(store.plan.spec) | dict(given)
        self.mission = Mission(store, options, self.settings)
        if stored:
            tell(f"resuming the mission in {self.path} ({self.census}); mission:=new ends it")
            if not self._binding and stored.spec != spec:
                store.owe_search()

    @property
    def census(self) -> str:
        """How many nodes are in each state."""
        counts = Counter(node.state for node in self.mission.plan.nodes)
        return ", ".join(f"{counts[state]} {state}" for state in STATES)

    def take_map(self, grid: Grid) -> None:
        """Pass a map on to the mission, or raise InputError if it is of another site."""
        doubt, old = self._doubt_about(grid), self.mission
        if doubt and self._recognised:
            raise InputError(doubt)
        if doubt and (self._binding or old.store.begun):
            raise InputError(
                f"it seems to be of another site than the mission in {self.path}: {doubt}. "
                "Restart with mission:=new, or with mission:=force if the site is the same"
            )
        if doubt:
            self._set_aside(f"nothing was deployed, and the map is of another site ({doubt})")
            store = PlanStore(Plan(spec=old.plan.spec), self._save)
            self.mission = Mission(store, old.options, self.settings)
        self._recognised = True
        if metres := self.mission.see(grid):
            spec = self.mission.plan.spec
            masks = "; the masks stay where they are" * bool(spec.area or spec.keepout)
            self._tell(
                f"the map has moved, and the mission with it, by up to {metres:.2f} m{masks}"
            )

    def take_mask(self, name: str, grid: Grid) -> None:
        """Make a mask part of the spec, or raise InputError if it is in another frame."""
        plan, mask = self.mission.plan, {name: mask_of(grid)}
        if grid.frame_id != plan.frame_id:
            raise InputError(f"its frame is {grid.frame_id!r}, not {plan.frame_id!r}")
        self.mission.store.set_spec(_spec_with(plan.spec, mask))

    def change_settings(self, values: Mapping[str, Any]) -> None:
        """Take new values, or raise a NetsynthError and change nothing."""
        mission = self.mission
        spec, options = (
            _spec_with(mission.plan.spec, values),
            _options_with(mission.options, values),
        )
        if mission.grid and (spec, options) != (mission.plan.spec, mission.options):
            from netsynth_ros.site.site import site_of
            from netsynth_ros.synthesis.request_check import check_request

            check_request(site_of(mission.grid, Plan(spec=spec)), options.method)
        mission.store.set_spec(spec)
        mission.options = options
        self.settings.update(values)

    def health(self) -> tuple[bool, str]:
        """Whether all is well with a mission that has a map, and its state in words."""
        status, report = self.mission.status, self.mission.report()
        if doubt := self.mission.doubt:
            return False, (
                f"no goal is handed out: {doubt[1]}. Set the nodes right with "
                "netsynth/correct_pose if they need it, and call netsynth/accept_map"
            )
        doubts = [*filter(None, [report.alarm]), *report.warnings]
        if report.alarm and report.left_out:
            doubts[0] += f", the most being {report.left_out[0]}"
        words = {
            "checking": "checking a change",
            "valid": f"valid: {counted(report.nodes, 'node')}, {report.covered:.1%} of the floor",
            "short": "short: " + "; ".join(fault.message for fault in report.faults),
        }.get(status, status)
        words += "; some goals are held back while the map grows" * bool(self.mission.held)
        return status != "short" and not doubts, "; ".join([words, *doubts])

    def archive(self) -> None:
        """Add the links and the report to the file. They are derived, so this may fail."""
        with contextlib.suppress(OutputError):
            if self.mission.verified:
                self._save(replace(self.mission.plan, report=self.mission.report(with_links=True)))

    def _doubt_about(self, grid: Grid) -> str:
        plan, record = self.mission.plan, self.mission.store.record
        if plan.nodes and grid.frame_id != plan.frame_id:
            return f"its frame is {grid.frame_id!r}, and the plan's is {plan.frame_id!r}"
        if self._recognised or not plan.nodes:
            return ""
        landmarks = record.landmarks or MapFingerprint(
            tuple((n.x, n.y) for n in plan.nodes[:1000]), ()
        )
        return mismatch(landmarks, grid, plan.spec.occupied_threshold)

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
            self._tell(f"{reason}: the old state file is now {kept}")


def _spec_with(spec: Spec, values: Mapping[str, Any]) -> Spec:
    return read_spec({name: values.get(name, value) for name, value in vars(spec).items()})


def _options_with(options: Options, values: Mapping[str, Any]) -> Options:
    return Options(**{name: values.get(name, value) for name, value in vars(options).items()})
