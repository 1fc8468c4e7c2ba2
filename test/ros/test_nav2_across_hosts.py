"""A mission between two network namespaces, whose one link is cut in the middle of a trip."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from stand_in_robot import ROBOT

from netsynth_ros import save_map
from netsynth_ros.deployment.mission.task_execution import warm_up
from netsynth_ros.ros.launch_processes import dds_environment

CONFIG = Path(__file__).parents[2] / "config"


class Hosts:
    """A base and a robot, joined to each other and to nothing else."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.names = {host: f"netsynth-{os.getpid()}-{host}" for host in ("base", "robot")}

    def connect(self):
        for name in self.names.values():
            subprocess.run(["ip", "netns", "add", name], check=True, capture_output=True)
        self.ip("base", f"link add radio type veth peer name radio netns {self.names['robot']}")
        for number, host in enumerate(self.names, 1):
            self.ip(host, f"address add 10.9.0.{number}/24 dev radio")
            self.ip(host, "link set radio up")
            self.ip(host, "link set lo up")

    def ip(self, host, command):
        subprocess.run(["ip", "-n", self.names[host], *command.split()], check=True)

    def start(self, host, program, environment=(), **parameters):
        python = [program] if program.endswith(".py") else ["-m", f"netsynth_ros.ros.{program}"]
        flags = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        inside = ["nsenter", f"--net=/run/netns/{self.names[host]}", sys.executable]
        ours = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_HOME": str(self.folder)}
        ours |= dds_environment("lossy", CONFIG) | dict(environment)
        with (log := self.folder / f"{Path(program).stem}.log").open("w") as stream:
            command = [*inside, *python, "--ros-args", *flags]
            self.processes.append(
                subprocess.Popen(command, stdout=stream, stderr=stream, env=os.environ | ours)
            )
        return log

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        for name in self.names.values():
            subprocess.run(["ip", "netns", "delete", name], check=False)
        for log in self.folder.glob("*.log"):
            print(log.read_text())


@pytest.fixture
def hosts(tmp_path):
    hosts = Hosts(tmp_path)
    try:
        hosts.connect()
    except (OSError, subprocess.CalledProcessError) as error:
        pytest.skip(f"network namespaces cannot be made here: {error}")
    yield hosts
    hosts.close()


def wait(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_robot_works_through_a_cut_and_every_drop_is_recorded_once(hosts, rooms, nav2):
    warm_up()
    state, grid = hosts.folder / "state.json", hosts.folder / "map.yaml"
    save_map(rooms, grid)
    spec = {"k": 2, "sensing_radius": 3, "base": "[-0.4,6.0]", "time_limit": 0.5, "coverage": 0.9}
    hosts.start("base", "synthesis_node", state_file=state, hold_back=False, **spec)
    hosts.start("base", "map_node", map=grid)

    def nodes(*states):
        stored = json.loads(state.read_text())["nodes"] if state.exists() else []
        return [node for node in stored if node["state"] in states]

    wait(lambda: state.exists() and json.loads(state.read_text())["report"].get("valid"))
    robot = hosts.start("robot", ROBOT, nav2)
    deployer = hosts.start("robot", "nav2_deployer", nav2, capacity=100, retry_delay=0.1)

    def drops():
        lines = [line for line in robot.read_text().split("\n")[:-1] if '"dropped"' in line]
        return sorted((event["x"], event["y"]) for event in map(json.loads, lines))

    wait(lambda: len(nodes("claimed")) > 4)
    hosts.ip("base", "route add blackhole 10.9.0.2")
    hosts.ip("robot", "route add blackhole 10.9.0.1")
    wait(lambda: "out of contact: driving back" in deployer.read_text())
    assert len(drops()) >= len(nodes("deployed")) + 3
    hosts.ip("base", "route delete blackhole 10.9.0.2")
    hosts.ip("robot", "route delete blackhole 10.9.0.1")
    wait(lambda: "every node is deployed" in deployer.read_text())
    placed = sorted((node["x"], node["y"]) for node in nodes("deployed", "lost"))
    assert placed == [pytest.approx(drop) for drop in drops()] and len(set(placed)) == len(placed)
