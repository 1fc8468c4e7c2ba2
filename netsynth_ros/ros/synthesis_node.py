"""The node that owns the plan: a map in; goals, links, coverage and markers out."""

from __future__ import annotations

import contextlib
import sys
import time
from collections import Counter
from dataclasses import replace
from typing import Any

from netsynth_ros.deployment.landmarks import Landmarks, mismatch
from netsynth_ros.deployment.ledger import Ledger, Refusal
from netsynth_ros.files.output import OutputError
from netsynth_ros.files.plan_file import save_plan
from netsynth_ros.files.spec_file import read_spec
from netsynth_ros.model.grid import Grid, mask_of
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import STATES, Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.ros import parameters, settings, state_file
from netsynth_ros.ros.map_input import MapInput
from netsynth_ros.ros.outputs import Outputs
from netsynth_ros.ros.planner import Planner
from netsynth_ros.ros.repair_loop import RepairLoop
from netsynth_ros.ros.runtime import ERROR, OK, WARN, SteppedNode, run
from netsynth_ros.ros.services import Services
from netsynth_ros.ros.worker import Worker

_CHANGEABLE = {setting.name for setting in settings.SYNTHESIS_NODE} - {"state_file", "mission"}


class SynthesisNode(SteppedNode):
    """With no repair node running, it repairs the plan itself, though it hears no heartbeats."""

    def __init__(self) -> None:
        super().__init__("synthesis_node")
        given = parameters.given_values(self, settings.SYNTHESIS_NODE)
        spec, options = _spec_with(Spec(), given), _options_with(Options(), given)
        self._path = (
            state_file.take_charge(given["state_file"]) if given.get("state_file") else None
        )
        self._disk_problem, self._retry_at = "", 0.0
        if given.get("mission") == "new":
            self._set_aside("a new mission was asked for")
        stored = state_file.load_mission(self._path) if self._path else None
        ledger = Ledger(stored or Plan(spec=spec), self._save)
        # Goals that this node made and nobody has touched are not worth holding anyone to.
        self._binding = stored is not None and (ledger.begun or not stored.mission)
        self._recognised = stored is None or given.get("mission") == "force"
        if self._binding:
            spec = _spec_with(ledger.plan.spec, given)
        ledger.set_spec(spec)

        values = vars(spec) | given
        self._settings = parameters.declare(
            self, settings.SYNTHESIS_NODE, values, _CHANGEABLE, self._change_settings
        )
        self._map = MapInput(self, "map")
        self._masks = {
            name: MapInput(self, f"netsynth/{name}", is_mask=True) for name in ("area", "keepout")
        }
        self._pending_masks: dict[str, Grid] = {}
        self._outputs = Outputs(self, self._archive)
        self._worker = Worker(self.wake)
        self._repairs = RepairLoop(self._worker, self._settings)
        self._planner = Planner(ledger, self._worker, options, self._settings)
        self._desk = Services(self, self._planner, self._settings)
        if stored:
            self.get_logger().info(
                f"resuming the mission in {self._path} ({self._census()}); mission:=new ends it"
            )
            if not self._binding and stored.spec != spec:
                self._planner.replan()

    def step(self) -> None:
        self._worker.poll()
        if grid := self._map.take():
            self._take_map(grid)
        if time.monotonic() >= self._retry_at:
            with contextlib.suppress(OutputError):  # it is in the diagnostics, and is tried again
                self._take_masks()
                self._desk.expire_claims()
                self._planner.step()
                self._repair_alone()
        self._outputs.publish(self._planner)
        self._diagnose()

    def close(self) -> None:
        self._worker.close()

    def _take_map(self, grid: Grid) -> None:
        ledger = self._planner.ledger
        doubt = self._doubt_about(grid)
        if doubt and not self._recognised and not self._binding and not ledger.begun:
            self._set_aside(f"nothing was deployed, and the map is of another site ({doubt})")
            ledger = Ledger(Plan(spec=ledger.plan.spec), self._save)
            self._planner = Planner(ledger, self._worker, self._planner.options, self._settings)
            self._desk.planner = self._planner
        elif doubt and self._recognised:
            return self._map.refuse(doubt)
        elif doubt:
            return self._map.refuse(
                f"it seems to be of another site than the mission in {self._path}: {doubt}. "
                "Restart with mission:=new, or with mission:=force if the site is the same"
            )
        self._recognised = True
        if grid != self._planner.grid:
            ledger.amend(grid.frame_id)
            self._planner.grid = grid

    def _doubt_about(self, grid: Grid) -> str:
        plan, record = self._planner.ledger.plan, self._planner.ledger.record
        if not plan.nodes:
            return ""
        if grid.frame_id != plan.frame_id:
            return f"its frame is {grid.frame_id!r}, and the plan's is {plan.frame_id!r}"
        if self._recognised:
            return ""
        landmarks = record.landmarks or Landmarks(tuple((n.x, n.y) for n in plan.nodes[:1000]), ())
        return mismatch(landmarks, grid, plan.spec.occupied_threshold)

    def _take_masks(self) -> None:
        ledger = self._planner.ledger
        for name, source in self._masks.items():
            if grid := source.take():
                self._pending_masks[name] = grid
            if self._planner.grid is None or not (grid := self._pending_masks.get(name)):
                continue
            if grid.frame_id == ledger.plan.frame_id:
                mask: dict[str, Any] = {name: mask_of(grid)}
                ledger.set_spec(replace(ledger.plan.spec, **mask))
            else:
                source.refuse(f"its frame is {grid.frame_id!r}, not {ledger.plan.frame_id!r}")
            del self._pending_masks[name]

    def _repair_alone(self) -> None:
        planner = self._planner
        if planner.grid is None or planner.searching or self._outputs.has_repair_node:
            return
        if proposal := self._repairs.step(planner.grid, planner.ledger.plan, planner.options):
            try:
                planner.adopt(proposal.change, proposal.plan.mission["revision"])
            except (Refusal, OutputError):
                self._repairs.conclude(applied=False)
            else:
                self._repairs.conclude(applied=True)

    def _change_settings(self, values: dict[str, Any]) -> None:
        planner = self._planner
        spec = _spec_with(planner.ledger.plan.spec, values)
        options = _options_with(planner.options, values)
        if planner.grid is not None and (spec, options) != (
            planner.ledger.plan.spec,
            planner.options,
        ):
            from netsynth_ros.synthesis.pipeline import check_request

            check_request(planner.grid, spec, options)
        planner.ledger.set_spec(spec)
        planner.options = options

    def _save(self, plan: Plan) -> None:
        if self._path:
            try:
                save_plan(plan, self._path)
            except OutputError as error:
                self._disk_problem, self._retry_at = str(error), time.monotonic() + 1
                raise
            self._disk_problem = ""

    def _archive(self, plan: Plan) -> None:
        """Add the links and the report to the file. They are derived, so this may fail."""
        with contextlib.suppress(OutputError):
            self._save(plan)

    def _set_aside(self, reason: str) -> None:
        if self._path and (kept := state_file.set_aside(self._path)):
            self.get_logger().warning(f"{reason}: the old state file is now {kept}")

    def _census(self) -> str:
        counts = Counter(node.state for node in self._planner.ledger.plan.nodes)
        return ", ".join(f"{counts[state]} {state}" for state in STATES)

    def _diagnose(self) -> None:
        planner, status, report = self._planner, self._planner.status, self._planner.report()
        alone = not self._outputs.has_repair_node
        problems = [
            self._disk_problem,
            self._map.problem,
            *(source.problem for source in self._masks.values()),
            self._worker.problem,
            planner.problem or (self._repairs.problem if alone else ""),
        ]
        level, detail = {
            "waiting": (WARN, f"waiting for a map on {self._map.topic}"),
            "planning": (
                OK,
                "planning" + ("" if self._worker.ready else ": the solver is starting"),
            ),
            "checking": (OK, "checking a change"),
            "valid": (OK, f"valid: {report.nodes} nodes cover {report.covered:.1%} of the floor"),
            "short": (WARN, "short: " + "; ".join(fault.message for fault in report.faults)),
        }[status]
        self.diagnose(
            ERROR if any(problems) else level,
            "; ".join([*filter(None, problems), detail]),
            passing=status == "checking" and not any(problems),
            status=status,
            mission=planner.ledger.record.id,
            revision=planner.ledger.record.revision,
            nodes=self._census(),
            state_file=self._path or "none",
            repairs="by this node" if alone else "by the repair node",
            worker_pid=self._worker.pid,
            worker_restarts=self._worker.restarts,
        )


def _spec_with(spec: Spec, values: dict[str, Any]) -> Spec:
    return read_spec({name: values.get(name, value) for name, value in vars(spec).items()})


def _options_with(options: Options, values: dict[str, Any]) -> Options:
    return Options(**{name: values.get(name, value) for name, value in vars(options).items()})


def main() -> int:
    """Run the node."""
    return run(SynthesisNode)


if __name__ == "__main__":
    sys.exit(main())
