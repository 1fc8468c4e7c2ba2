"""The simulated world as a node: it stands in for SLAM, the robots and the radios."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseArray
from nav_msgs.msg import OccupancyGrid

from netsynth_ros import msg
from netsynth_ros.deployment import ros_parameters
from netsynth_ros.files.building_file import load_map_or_building
from netsynth_ros.files.map_file import save_map
from netsynth_ros.files.plan_file import save_plan
from netsynth_ros.files.presets import with_preset
from netsynth_ros.files.spec_file import spec_with
from netsynth_ros.files.text import as_path, errors_naming
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Node, Plan, spot_at
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.spec import default_spec
from netsynth_ros.robot.contact_trail import ContactTrail
from netsynth_ros.robot.deployer import Deployer
from netsynth_ros.robot.journal import Journal
from netsynth_ros.robot.storey_tracker import StoreyTracker
from netsynth_ros.ros import conversions, names, parameters
from netsynth_ros.ros.runtime import LATCHED, OK, SteppedNode, run
from netsynth_ros.ros.synthesis_client import RosSynthesisClient
from netsynth_ros.sim.building_world import BuildingWorld
from netsynth_ros.sim.demo_files import DEMO_FILES, check_demo_file
from netsynth_ros.sim.demo_script import DemoScript
from netsynth_ros.sim.demo_site import built_in_site
from netsynth_ros.sim.robot import SimRobot
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.link_graph import link_pairs, positions_and_ranges
from netsynth_ros.verification.verifier import verify
from netsynth_ros.views.film import Film, Scene
from netsynth_ros.views.picture import save_picture

_STATUSES = ("waiting", "planning", "checking", "valid", "short")
_PERIODS = {"scan": 0.1, "map": 1.0, "heartbeat": 0.4}
_LONGEST_STEP = 0.1  # seconds; when the machine is busy, robots slow down rather than leap
_LONGEST_START = 900.0


class SimNode(SteppedNode):
    """Ends by itself, leaving the plan, the map and an animation in `output`."""

    def __init__(self) -> None:
        super().__init__("sim_node", ros_parameters.SIM_NAMESPACE)
        given = with_preset(parameters.given_values(self, ros_parameters.SIM_NODE))
        values = parameters.declare(self, ros_parameters.SIM_NODE, given)
        truth = load_map_or_building(values["map"]) if values["map"] else built_in_site()
        spec = spec_with(default_spec(values["method"]), given)
        self._folder = as_path(values["output"])
        for name in DEMO_FILES:
            check_demo_file(self._folder / name)
        with errors_naming(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        self._world = BuildingWorld(truth, spec, values["seed"], values["shadowing"])
        patience = 10 + 1.5 * (
            values["work"]
            or Options(time_limit=values["time_limit"]).sized_for(truth, spec).seconds
        )
        self._script = DemoScript(self._world, values["failures"], patience)
        self._film = Film([world.site.grid for world in self._world.worlds.values()])
        # Cells a second: faster on larger sites, so that the script takes a similar time.
        floor_cells = sum(world.site.floor_cells for world in self._world.worlds.values())
        self._speed = max(floor_cells**0.5 / 6, 2.0)
        self._robots = [
            SimRobot(self._world, values["placement_error"]) for _ in range(values["robots"])
        ]
        defaults = {setting.name: setting.default for setting in ros_parameters.DEPLOYER}
        defaults |= {"retry_delay": 0.2, "max_failures": 10**6, "drop_tolerance": 1e6}
        defaults |= {
            "reload_service": "simulated",
            "ride_service": "simulated" * isinstance(truth, Building),
        }
        client, log = RosSynthesisClient(self, ""), self.get_logger()
        magazine = Magazine.of(values["capacity"]) if values["capacity"] else None
        self._deployers = [
            Deployer(
                robot,
                client,
                Journal(None, magazine),
                ContactTrail(None, self),
                StoreyTracker(None, ""),
                defaults | {"robot": f"robot{number}"},
                self,
                log,
            )
            for number, robot in enumerate(self._robots, 1)
        ]
        self._plan, self._status = Plan(spec=spec), "waiting"
        self._message: Any = None
        self._caption = ""
        self._saving: Future[None] | None = None
        self._last: dict[str, float] = {}
        self._started = self._stepped_at = time.monotonic()
        self._map = truth
        self._world.home.scan(self._world.home.start)

        self._maps = self.create_publisher(OccupancyGrid, "map", LATCHED)
        self._poses = self.create_publisher(PoseArray, "sim/robots", LATCHED)
        self._heartbeats = self.create_publisher(msg.Heartbeat, "netsynth/heartbeat", 10)
        self.create_subscription(msg.Plan, "netsynth/plan", self._keep_plan, LATCHED)
        if self._world.home.channel:
            self._readings = self.create_publisher(msg.LinkReadings, names.READINGS_TOPIC, 10)
            self.create_subscription(
                msg.LinkGraph, names.LINKS_TOPIC, self._read_measurements, LATCHED
            )
        self._publish_map()

    def step(self) -> None:
        now = time.monotonic()
        seconds, self._stepped_at = min(now - self._stepped_at, _LONGEST_STEP), now
        if self._message:
            self._read_plan()
        if self._status == "waiting":  # the solver may still be compiling
            if now > self._started + _LONGEST_START:
                raise NetsynthError("no plan has come from the synthesis node")
            return
        if self._is_time("heartbeat", _PERIODS["heartbeat"]):
            placed = [node for node in self._plan.nodes if node.state in ("deployed", "lost")]
            heard = [BASE_ID, *self._world.heartbeat_senders(placed)]
            self._heartbeats.publish(msg.Heartbeat(header=self.header(""), node_ids=heard))
            self._publish_readings([node for node in placed if node.id not in self._world.dead_ids])
        if self._saving is None:
            self._play(now, seconds)
        elif self._saving.done():
            self._saving.result()
            self.exit_status = 0

    def _play(self, now: float, seconds: float) -> None:
        self._script.step(self._plan, self._status, [robot.path[0] for robot in self._robots], now)
        self._drive(seconds)
        is_new_phase = self._script.caption != self._caption
        if is_new_phase:
            self._caption = self._script.caption
            print(f"{now - self._started:4.0f} s  {self._caption}", flush=True)
        if self._is_time("map", _PERIODS["map"]) or is_new_phase:
            self._publish_map()
        if self._is_time("frame", self._film.period) or self._script.finished:
            self._film.add(self._caption, list(self._scenes()))
        self.diagnose(OK, self._caption, passing=True)
        if self._script.finished:
            # In a thread, because the heartbeats must go on meanwhile.
            self._saving = ThreadPoolExecutor().submit(self._save, self._plan)

    def _drive(self, seconds: float) -> None:
        world, script = self._world.home, self._script
        scans = script.exploring and self._is_time("scan", _PERIODS["scan"])
        for number, (robot, deployer) in enumerate(zip(self._robots, self._deployers)):
            robot.move(self._speed * seconds)
            if scans:
                world.scan(robot.path[0])
            is_scout = script.exploring and (number == 0 or not script.deploying)
            if not is_scout:
                deployer.step()
            elif scans and (len(robot.path) == 1 or world.has_seen(robot.path[-1])):
                others = [other.path[-1] for other in self._robots if other is not robot]
                robot.follow(world.path_to_unseen(robot.path[0], others))
        if self._is_time("poses", _PERIODS["scan"]):
            storey = self._world.building.storey
            poses = [
                conversions.building_pose_message(storey(r.storey), *r.pose[:3])
                for r in self._robots
            ]
            self._poses.publish(PoseArray(header=self.header(self._map.frame_id), poses=poses))

    def _publish_readings(self, working: list[Node]) -> None:
        if self._world.home.channel:
            tables = [
                msg.Hearing(receiver=t.receiver, senders=list(t.heard), rssi=list(t.heard.values()))
                for t in self._world.home.channel.sample_readings(working)
            ]
            self._readings.publish(msg.LinkReadings(header=self.header(""), tables=tables))

    def _read_measurements(self, message: Any) -> None:
        measured = conversions.values_of(message.extra).get("measured", ())
        self._plan = replace(self._plan, measured=measured)

    def _keep_plan(self, message: Any) -> None:
        self._message = message

    def _read_plan(self) -> None:
        message, self._message = self._message, None
        self._status = _STATUSES[message.status]
        storeys = conversions.values_of(message.extra).get(
            "unreachable_storeys"
        ) or itertools.repeat("")
        self._plan = replace(
            self._plan,
            nodes=tuple(map(conversions.node_of, message.nodes)),
            frame_id=message.header.frame_id,
            unreachable=tuple(
                spot_at(s.x, s.y, s.radius, on) for s, on in zip(message.unreachable, storeys)
            ),
        )

    def _publish_map(self) -> None:
        if isinstance(self._map, Grid):  # the synthesis node reads a building's maps itself
            self._map = grid = self._world.home.slam_map()
            self._maps.publish(
                conversions.grid_message(self.header(grid.frame_id), grid, grid.cells)
            )

    def _scenes(self) -> Iterator[Scene]:
        building_site = BuildingSite(Building.of(self._map), self._plan)
        for storey, site, plan in zip(
            building_site.building.storeys, building_site.sites, building_site.plans
        ):
            if storey.name in self._world.worlds:
                dead = self._world.dead_ids
                layout = site.layout_of(
                    n for n in plan.nodes if n.state == "deployed" and n.id not in dead
                )
                network = positions_and_ranges(site, layout)[0], link_pairs(site, layout)
                covered = measure_coverage(site, layout).covered
                paths = [robot.path for robot in self._robots if robot.storey == storey.name]
                yield Scene(storey.name, storey.grid, site.floor, covered, plan, *network, paths)

    def _save(self, plan: Plan) -> None:
        plan = replace(plan, report=verify(self._map, plan))
        self._film.save(self._folder / "demo.gif")  # first, as it marks the folder as a demo's
        save_plan(plan, self._folder / "plan.json")
        if isinstance(self._map, Grid):
            save_map(self._map, self._folder / "map.yaml")
        save_picture(self._map, plan, self._folder / "plan.png")
        self.get_logger().info(f"the plan and the animation are in {self._folder}")

    def _is_time(self, name: str, period: float) -> bool:
        if self._stepped_at < self._last.get(name, 0.0) + period:
            return False
        self._last[name] = self._stepped_at
        return True


def main() -> int:
    """Run the node."""
    return run(SimNode)


if __name__ == "__main__":
    sys.exit(main())
