"""An example to copy: robot1 maps with slam_toolbox, and both robots place nodes with Nav2.

The robots' own drivers are not started. Each must offer NAME/scan, NAME/odom, NAME/tf, NAME/cmd_vel
and a service NAME/release_node. robot2 finds itself on robot1's map with AMCL, once it has a pose
on robot2/initialpose. The arguments of deploy.launch.py apply too.
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetEnvironmentVariable,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace, SetParameter, SetRemap

from launch import Action, LaunchContext, LaunchDescription
from netsynth_ros.ros import nav2_parameters
from netsynth_ros.ros.launch_processes import dds_environment, lock_paths


def _share(package: str, *parts: str) -> str:
    return str(Path(get_package_share_directory(package), *parts))


def _include(package: str, name: str, **arguments: str) -> GroupAction:
    source = PythonLaunchDescriptionSource(_share(package, "launch", name))
    return GroupAction([IncludeLaunchDescription(source, launch_arguments=arguments.items())])


def _slam(file: str) -> list[Action]:
    return [_include("slam_toolbox", "online_async_launch.py", slam_params_file=file)]


def _amcl(file: str) -> list[Action]:
    return [
        Node(package="nav2_amcl", executable="amcl", parameters=[file], output="screen"),
        Node(
            package="nav2_lifecycle_manager",
            executable="lifecycle_manager",
            name="lifecycle_manager_localization",
            parameters=[{"autostart": True, "node_names": ["amcl"]}],
        ),
    ]


def _fleet(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    values = nav2_parameters.read(given["slam_params"], given["nav2_params"])
    use_sim_time = given["use_sim_time"].lower() == "true"
    # Every process needs the profile, or those that have it would not hear the others.
    profile = dds_environment(given.get("dds_profile", ""), Path(_share("netsynth_ros", "config")))
    actions = [
        *(SetEnvironmentVariable(*variable) for variable in profile.items()),
        _include("netsynth_ros", "deploy.launch.py"),
    ]
    for name, localisation in (("robot1", _slam), ("robot2", _amcl)):
        file = str(nav2_parameters.write(nav2_parameters.for_robot(values, name, use_sim_time)))
        deployer = {"robot": name, "fleet_namespace": "/", **lock_paths(given)}
        robot = [
            PushRosNamespace(name),
            SetParameter("use_sim_time", use_sim_time),
            *(SetRemap(f"/{topic}", topic) for topic in ("tf", "tf_static")),
            *localisation(file),
            # The namespace is pushed, and is in the file. After Kilted, Nav2 would push it again.
            _include("nav2_bringup", "navigation_launch.py", namespace="", params_file=file),
            Node(
                package="netsynth_ros",
                executable="nav2_deployer",
                parameters=[deployer],
                output="screen",
            ),
        ]
        actions.append(GroupAction(robot))
    return actions


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "nav2_params",
                default_value=_share("nav2_bringup", "params", "nav2_params.yaml"),
                description="Nav2's parameter file, as it would be for a single robot",
            ),
            DeclareLaunchArgument(
                "slam_params",
                default_value=_share("slam_toolbox", "config", "mapper_params_online_async.yaml"),
                description="slam_toolbox's parameter file, likewise",
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="follow /clock"
            ),
            OpaqueFunction(function=_fleet),
        ]
    )
