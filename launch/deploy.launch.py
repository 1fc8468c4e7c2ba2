"""Start the synthesis and repair nodes, and on request a saved map, the simulation and RViz."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from netsynth_ros.deployment.launching import ARGUMENTS, Process, processes


def _node(process: Process, namespace: str) -> Node:
    # Text stays text: launch would otherwise read each value as YAML.
    parameters = {
        name: ParameterValue(value, value_type=type(value))
        for name, value in process.parameters.items()
    }
    return Node(
        package=process.package,
        executable=process.executable,
        namespace=namespace,
        parameters=[parameters],
        remappings=process.remappings,
        arguments=process.arguments,
        output="screen",
        on_exit=Shutdown() if process.ends_launch else None,
    )


def _nodes(context) -> list[Node]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    layout = Path(get_package_share_directory("netsynth_ros"), "config", "netsynth.rviz")
    return [_node(process, given["namespace"]) for process in processes(given, layout)]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])
