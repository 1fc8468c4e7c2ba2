"""Robots deploy a network on Nav2's depot map, with the real Nav2 and its loopback simulator.

It needs Nav2 Jazzy or later. The arguments of deploy.launch.py apply too. It runs on
loopback in a ROS domain of its own, so that its map and its robots cannot join a real mission.
"""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
    TimerAction,
)
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterFile

from launch import Action, LaunchContext, LaunchDescription
from netsynth_ros.model.settings import Setting
from netsynth_ros.ros import nav2_parameters
from netsynth_ros.ros.launch_processes import dds_environment, lock_paths

_SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "bt_navigator": "nav2_bt_navigator",
}
_MISSION = {
    "k": "1",
    "coverage": "0.7",
    "time_limit": "2",
    "drop_time": "1",
    "reload_time": "1",
    "hold_back": "false",
    "state_file": "none",
}
# Metres from the map's corner, since its origin differs between releases of Nav2.
_PLACES = {"base": (12.0, 9.0), "depot": (12.0, 8.0), "robot1": (11.0, 8.0), "robot2": (13.0, 8.0)}
_DOMAINS = 102  # ids from 0 up whose ports are clear of Linux's ephemeral ones
_CAPACITY = Setting("capacity", "int", 3, "nodes in a robot's magazine", 1, 1000)
_DROP_OFFSET = Setting("drop_offset", "point", "-0.5 0", "where a node lands: forward and left, m")


def _share(package: str, *parts: str) -> str:
    return str(Path(get_package_share_directory(package), *parts))


def _manager(namespace: str, nodes: list[str]) -> Node:
    return Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        namespace=namespace,
        parameters=[{"autostart": True, "node_names": nodes, "bond_timeout": 0.0}],
        output="screen",
    )


def _robot(name: str, start: list[float], given: dict[str, str]) -> list[Action]:
    def node(package: str, executable: str, parameters: object) -> Node:
        return Node(
            package=package,
            executable=executable,
            namespace=name,
            parameters=[parameters],
            remappings=[("/tf", "tf"), ("/tf_static", "tf_static")],
            output="screen",
        )

    stock = _share("nav2_bringup", "params", "nav2_params.yaml")
    values = nav2_parameters.read(stock, _share("netsynth_ros", "config", "nav2_loopback.yaml"))
    path = nav2_parameters.write(nav2_parameters.for_robot(values, name))
    capacity = _CAPACITY.parse(given["capacity"])
    deployer = {
        "robot": name,
        "fleet_namespace": "/",
        "capacity": capacity,
        "reload_service": "reload",
        "drop_offset": list(_DROP_OFFSET.parse(given["drop_offset"])),
        "journal_file": str(path.with_name("journal.json")),  # so each run starts with a full load
        **lock_paths(given),
    }
    simulator = node("nav2_loopback_sim", "loopback_simulator", str(path))
    return [
        *(
            node(package, server, ParameterFile(path, allow_substs=True))
            for server, package in _SERVERS.items()
        ),
        _manager(name, list(_SERVERS)),
        TimerAction(period=3.0, actions=[simulator]),  # it asks for the map only once
        node("netsynth_ros", "loopback_robot", {"start": start, "capacity": capacity}),
        node("netsynth_ros", "nav2_deployer", deployer),
    ]


def _fleet(context: LaunchContext) -> list[Action]:
    given, site = context.launch_configurations, _share("nav2_bringup", "maps", "depot.yaml")
    x, y, _ = nav2_parameters.read(site)["origin"]
    places = {name: [x + right, y + up] for name, (right, up) in _PLACES.items()}
    mission = _MISSION | {name: str(places[name]) for name in ("base", "depot")}
    deploy = IncludeLaunchDescription(
        _share("netsynth_ros", "launch", "deploy.launch.py"),
        launch_arguments=[(name, given.get(name) or text) for name, text in mission.items()],
    )
    robots = [f"robot{number + 1}" for number in range(int(given["robots"]))]
    # Every process needs the profile, or those that have it would not hear the others.
    profile = dds_environment(given.get("dds_profile", ""), Path(_share("netsynth_ros", "config")))
    own_domain = (int(os.environ.get("ROS_DOMAIN_ID") or 0) + _DOMAINS // 2) % _DOMAINS
    domain = given["domain_id"] or str(own_domain)
    apart = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    environment = profile | apart | {"ROS_DOMAIN_ID": domain}
    return [
        LogInfo(msg=f"the example runs with ROS_DOMAIN_ID={domain}, on loopback"),
        *(SetEnvironmentVariable(*variable) for variable in environment.items()),
        Node(
            package="nav2_map_server", executable="map_server", parameters=[{"yaml_filename": site}]
        ),
        _manager("", ["map_server"]),
        *(action for name in robots for action in _robot(name, places[name], given)),
        GroupAction([deploy]),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "robots", default_value="1", choices=["1", "2"], description="how many robots"
            ),
            DeclareLaunchArgument(
                "domain_id", default_value="", description="its ROS domain; by default not yours"
            ),
            *(
                DeclareLaunchArgument(s.name, default_value=str(s.default), description=s.help)
                for s in (_CAPACITY, _DROP_OFFSET)
            ),
            OpaqueFunction(function=_fleet),
        ]
    )
