"""The mission's state machine with the real jobs, run by hand on a fake clock."""

import numpy as np

from netsynth_ros import Building, Grid, NetsynthError, Options, Plan
from netsynth_ros.deployment.mission import task_execution
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.protocol import ClaimRequest
from netsynth_ros.deployment.ros_parameters import SYNTHESIS_NODE
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.deployment.store.reports import record_drop
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json


class MissionBench:
    """A mission with a disk that may fill, and workers that deliver only when told to."""

    def __init__(self, grid, spec, work=0.02):
        self.grid, self.options, self.now = grid, Options(work=work), 0.0
        self.text, self.disk_full = plan_to_json(Plan(spec=spec)), False
        self.given = {}  # parameters that outlive a restart
        self.restart()

    def save(self, plan):
        if self.disk_full:
            raise OutputError("the disk is full")
        self.text = plan_to_json(plan)

    def restart(self):
        self.store = PlanStore(plan_from_json(self.text), self.save)
        self.settings = {setting.name: setting.default for setting in SYNTHESIS_NODE} | self.given
        building = self.grid if isinstance(self.grid, Building) else None
        self.mission, self.results = Mission(self.store, self.options, self.settings, building), {}
        for storey in Building.of(self.grid).storeys:
            if storey.has_map:
                self.mission.update_map(storey.grid, storey.name)

    def show(self, grid):
        self.grid = grid
        self.mission.update_map(grid)

    def tick(self, seconds=0.11):
        self.now += seconds
        for task in self.mission.due(self.now):
            first_plans = []
            try:
                result = task_execution.perform(task, on_first_plan=first_plans.append)
            except NetsynthError as error:
                result = error
            self.results[task.kind] = [*first_plans, result]

    def deliver(self, kind):
        """One message of the task of this kind, if it is running."""
        if task := self.mission.running.get(kind):
            message = self.results[kind].pop(0)
            if isinstance(message, NetsynthError):
                self.mission.fail(task, str(message))
            else:
                (self.mission.offer if self.results[kind] else self.mission.finish)(task, message)

    def settle(self):
        for _ in range(60):
            self.tick()
            self.tick()
            if not self.mission.running:
                return self.mission.plan
            for kind in ("search", "repair", "check", "schedule"):
                self.deliver(kind)
        raise AssertionError(f"the mission never rests: {self.mission.running}")

    def first_plan(self):
        for kind in ("search", "repair", "check"):
            self.tick(0)
            self.deliver(kind)
        return self.mission.plan

    def claim(self, robot, position=None, **fields):
        return self.mission.dispatcher.claim(ClaimRequest(robot, position, **fields)).goal

    def place(self, robot, position=None):
        goal = self.claim(robot, position)
        return record_drop(self.store, robot, goal.id, goal.x, goal.y, goal.yaw)


def hall(width=40, seed=0):
    return Grid(100 * (np.random.default_rng(seed).random((20, width)) < 0.04), 1.0)
