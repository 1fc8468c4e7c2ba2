"""A stand-in for Nav2 and a dispenser. Each follows a script, and then works.

`drives` may hold:
    reject   the server is not active yet
    abort    the robot drives most of the way, and fails
    stuck    it fails without moving
    refused  it fails without moving, with the planner's code for an occupied goal
    stall    it drives until it is cancelled
    short    it stops 0.5 m short and succeeds, as NavFn does with a blocked goal
    blank    it succeeds, and the last feedback is Humble's after a failed look-up
`releases` may hold fail and stall. With `frame`, feedback is in a frame of that name, whose origin
is at `SHIFT`. Every event is a line of JSON on standard output.
"""

import json
import time

import rclpy
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import MultiThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

STOPS_SHORT = {"short": 0.5, "abort": 2.0}  # metres along x; else 0.05
SHIFT = 10.0  # along x
GOAL_OCCUPIED = 206


def main():
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("stand_in")
    drives = node.declare_parameter("drives", "").value.split(",")
    releases = node.declare_parameter("releases", "").value.split(",")
    frame = node.declare_parameter("frame", "map").value
    where = {"x": -0.5, "y": 6.0, "qz": 0.0, "qw": 1.0}  # in the fleet's frame
    shift = SHIFT * (frame != "map")

    def tell(event):
        print(json.dumps({"event": event, **where}), flush=True)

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
        feed(handle)
        if act not in ("stuck", "refused"):
            position, turn = goal.pose.position, goal.pose.orientation
            x = position.x + shift * (goal.header.frame_id != "map") - STOPS_SHORT.get(act, 0.05)
            where.update(x=x, y=position.y, qz=turn.z, qw=turn.w)
        for turn in range(1200 if act == "stall" else 3):
            feed(handle, act == "blank" and turn == 2)
            if handle.is_cancel_requested:
                act = "cancelled"
                break
        tell(act or "arrived")
        ends = dict.fromkeys(("abort", "stuck", "refused"), handle.abort)
        (ends | {"cancelled": handle.canceled}).get(act, handle.succeed)()
        result = NavigateToPose.Result()
        if act == "refused":
            result.error_code = GOAL_OCCUPIED
        return result

    def release(request, response):
        act = releases.pop(0) if releases else ""
        tell("jammed" if act == "fail" else "dropped")
        time.sleep(60 if act == "stall" else 0)
        response.success = act != "fail"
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
    rclpy.spin(node, MultiThreadedExecutor(num_threads=6))


if __name__ == "__main__":
    main()
