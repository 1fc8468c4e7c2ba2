"""Start the synthesis and repair nodes, and on request a map, the simulation, the page and RViz."""

import inspect
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from netsynth_ros.ros.launch_processes import ARGUMENTS, Process, own_arguments, processes


def _node(process: Process) -> Node:
    # Text stays text: launch would otherwise read each value as YAML.
    parameters = {
        name: ParameterValue(value, value_type=type(value))
        for name, value in process.parameters.items()
    }
    return Node(
        package="netsynth_ros",
        executable=process.executable,
        namespace=process.namespace,
        parameters=[parameters] if parameters else None,
        remappings=process.remappings,
        arguments=process.arguments,
        additional_env=process.environment or None,
        output="screen",
        on_exit=Shutdown() if process.ends_launch else None,
    )


def _passed(context: LaunchContext) -> list[str] | None:
    """The names of the arguments that were given to this very file.

    The context holds them mixed with the parent's. Only the action that includes us, which
    `ros2 launch` also uses, tells them apart, and launch offers no way to it but the call stack.
    """
    for frame in inspect.stack(0):
        for value in frame.frame.f_locals.values():
            if isinstance(value, IncludeLaunchDescription):
                names = (normalize_to_list_of_substitutions(n) for n, _ in value.launch_arguments)
                return [perform_substitutions(context, name) for name in names]
    return None


def _nodes(context: LaunchContext) -> list[Node | LogInfo]:
    known = context.launch_configurations
    given, notes = own_arguments(known, _passed(context))
    layout = Path(get_package_share_directory("netsynth_ros"), "config", "netsynth.rviz")
    started = processes(given, layout, known.get("ros_namespace", ""))
    return [*(LogInfo(msg=note) for note in notes), *map(_node, started)]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    # In a scope of their own, so that the empty defaults do not become the parent's.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_nodes)])])
