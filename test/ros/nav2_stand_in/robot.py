"""A stand-in for Nav2 and a dispenser. Each follows a script, and then works.

`drives` may hold reject, abort and stall; `releases` may hold fail and stall. Every event is a
line of JSON on standard output.
"""

import json
import time

import rclpy
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import MultiThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

STOPS_SHORT = 0.05  # metres, along x


def main():
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("stand_in")
    drives = node.declare_parameter("drives", "").value.split(",")
    releases = node.declare_parameter("releases", "").value.split(",")
    where = {}

    def tell(event):
        print(json.dumps({"event": event, **where}), flush=True)

    def consider(goal):
        if drives[:1] != ["reject"]:
            return GoalResponse.ACCEPT
        tell(drives.pop(0))
        return GoalResponse.REJECT

    def drive(handle):
        act = drives.pop(0) if drives else ""
        pose = handle.request.pose
        pose.pose.position.x -= STOPS_SHORT
        position, turn = pose.pose.position, pose.pose.orientation
        where.update(x=position.x, y=position.y, qz=turn.z, qw=turn.w)
        for _ in range(1200 if act == "stall" else 3):
            handle.publish_feedback(NavigateToPose.Feedback(current_pose=pose))
            time.sleep(0.05)
            if handle.is_cancel_requested:
                act = "cancelled"
                break
        tell(act or "arrived")
        {"abort": handle.abort, "cancelled": handle.canceled}.get(act, handle.succeed)()
        return NavigateToPose.Result()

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
