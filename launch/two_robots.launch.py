"""An example to copy: robot1 maps with slam_toolbox, and both robots place nodes with Nav2.

The robots' own drivers are not started. Each must offer NAME/scan, NAME/tf, NAME/cmd_vel and a
service NAME/release_node. robot2 finds itself on robot1's map with AMCL.
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, PushRosNamespace, SetRemap

from launch import LaunchDescription


def _include(package: str, name: str, **arguments: object) -> GroupAction:
    path = Path(get_package_share_directory(package), "launch", name)
    source = PythonLaunchDescriptionSource(str(path))
    return GroupAction([IncludeLaunchDescription(source, launch_arguments=arguments.items())])


def _robot(name: str, *localisation: GroupAction | Node) -> GroupAction:
    nav2 = {"namespace": name, "params_file": LaunchConfiguration("nav2_params")}
    deployer = {"robot": name, "fleet_namespace": "/"}
    return GroupAction(
        [
            PushRosNamespace(name),
            *(SetRemap(f"/{topic}", topic) for topic in ("tf", "tf_static", "scan")),
            SetRemap("map", "/map"),
            *localisation,
            _include("nav2_bringup", "navigation_launch.py", **nav2),
            Node(package="netsynth_ros", executable="nav2_deployer", parameters=[deployer]),
        ]
    )


def generate_launch_description() -> LaunchDescription:
    amcl = Node(
        package="nav2_amcl", executable="amcl", parameters=[LaunchConfiguration("nav2_params")]
    )
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        parameters=[{"autostart": True, "node_names": ["amcl"]}],
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("nav2_params", description="Nav2's parameter file"),
            _robot(
                "robot1", _include("slam_toolbox", "online_async_launch.py", use_sim_time="false")
            ),
            _robot("robot2", amcl, manager),
            _include("netsynth_ros", "deploy.launch.py", preset="field"),
        ]
    )
