"""A stand-in for Nav2 and a dispenser. Each follows a script, and then works.

`drives` may hold:
    reject   the server is not active yet
    no_tf    it aborts with no feedback and no code, as Jazzy does if TF does not join the frames
    stale    it aborts with the controller's TF error, as when the odometry has stopped
    abort    the robot drives most of the way, and the planner finds no path
    stuck    it fails without moving
    refused  it fails without moving, with the planner's code for an occupied goal
    stall    it drives until it is cancelled, or aborted because a newer goal has come
    short    it stops 0.5 m short and succeeds, as NavFn does with a blocked goal
    blank    it succeeds, and the last feedback is Humble's after a failed look-up
`releases` and `rides` may hold fail and stall, and `reloads` fail. With `capacity`, the dispenser
runs empty. With `frame`, feedback is in a frame of that name, whose origin is at `SHIFT`. Every
event is a line of JSON on standard output.
"""

import json
import time

import rclpy
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import NavigateToPose
from netsynth_ros.srv import Ride
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import MultiThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

STOPS_SHORT = {"short": 0.5, "abort": 2.0}  # metres along x; else 0.05
SHIFT = 10.0  # along x
ERRORS = {
    "no_tf": (0, ""),
    "preempted": (0, ""),
    "stuck": (105, "Failed to make progress"),
    "stale": (102, "Unable to transform robot pose into global plan's frame"),
    "refused": (206, "Goal was in lethal cost"),
    "abort": (208, "Failed to create plan"),
}


def main():
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("stand_in")
    drives = node.declare_parameter("drives", "").value.split(",")
    releases = node.declare_parameter("releases", "").value.split(",")
    reloads = node.declare_parameter("reloads", "").value.split(",")
    rides = node.declare_parameter("rides", "").value.split(",")
    capacity = node.declare_parameter("capacity", 1000).value
    state = {"aboard": capacity, "newest": None}
    frame = node.declare_parameter("frame", "map").value
    where = {"x": -0.5, "y": 6.0, "qz": 0.0, "qw": 1.0}  # in the fleet's frame
    shift = SHIFT * (frame != "map")

    def tell(event, **more):
        print(json.dumps({"event": event, **where, **more}), flush=True)

    def consider(goal):
        if drives[:1] != ["reject"]:
            return GoalResponse.ACCEPT
        tell(drives.pop(0))
        return GoalResponse.REJECT

    def feed(handle, is_blank=False):
        pose = PoseStamped()
        pose.header.frame_id = "base_link" if is_blank else frame
        if not is_blank:
            pose.pose.position.x, pose.pose.position.y = where["x"] - shift, where["y"]
            pose.pose.orientation.z, pose.pose.orientation.w = where["qz"], where["qw"]
        handle.publish_feedback(NavigateToPose.Feedback(current_pose=pose))
        time.sleep(0.06)

    def drive(handle):
        act, goal = drives.pop(0) if drives else "", handle.request.pose
        state["newest"] = handle
        if act == "no_tf":
            return end(handle, act)
        feed(handle)
        if act not in ("stuck", "refused", "stale"):
            position, turn = goal.pose.position, goal.pose.orientation
            x = position.x + shift * (goal.header.frame_id != "map") - STOPS_SHORT.get(act, 0.05)
            where.update(x=x, y=position.y, qz=turn.z, qw=turn.w)
        for turn in range(1200 if act == "stall" else 3):
            feed(handle, act == "blank" and turn == 2)
            if handle.is_cancel_requested:
                return end(handle, "cancelled")
            if state["newest"] is not handle:
                return end(handle, "preempted")
        return end(handle, act or "arrived")

    def end(handle, act):
        stamp, result = handle.request.pose.header.stamp, NavigateToPose.Result()
        tell(act, stamp=stamp.sec + stamp.nanosec * 1e-9)
        if act in ERRORS:
            for name, value in zip(("error_code", "error_msg"), ERRORS[act]):
                if hasattr(result, name):  # Humble's result is empty
                    setattr(result, name, value)
            handle.abort()
        elif act == "cancelled":
            handle.canceled()
        else:
            handle.succeed()
        return result

    def release(request, response):
        act = releases.pop(0) if releases else ""
        act = act if state["aboard"] else "fail"
        state["aboard"] -= act != "fail"
        tell("jammed" if act == "fail" else "dropped")
        time.sleep(60 if act == "stall" else 0)
        response.success = act != "fail"
        return response

    def reload(request, response):
        response.success = (reloads.pop(0) if reloads else "") != "fail"
        if response.success:
            state["aboard"] = capacity
        tell("reloaded" if response.success else "not reloaded")
        return response

    def ride(request, response):
        act, stop = rides.pop(0) if rides else "", dict(where)
        response.success = act != "fail"
        if response.success:
            arrival = request.arrival.pose.position
            where.update(x=arrival.x, y=arrival.y, storey=request.to_storey)
        tell("rode" if response.success else "not ridden", stop=stop, by=request.connection)
        time.sleep(60 if act == "stall" else 0)
        return response

    group = ReentrantCallbackGroup()
    ActionServer(
        node,
        NavigateToPose,
        "navigate_to_pose",
        drive,
        callback_group=group,
        goal_callback=consider,
        cancel_callback=lambda handle: CancelResponse.ACCEPT,
    )
    node.create_service(Trigger, "release_node", release, callback_group=group)
    node.create_service(Trigger, "reload", reload, callback_group=group)
    node.create_service(Ride, "ride", ride, callback_group=group)
    rclpy.spin(node, MultiThreadedExecutor(num_threads=6))


if __name__ == "__main__":
    main()
