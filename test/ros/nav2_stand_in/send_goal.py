"""An operator who sends the robot to (1, 8), as RViz does. It ends when the drive does."""

import rclpy
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient
from rclpy.signals import SignalHandlerOptions


def main():
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("operator")
    client, goal = ActionClient(node, NavigateToPose, "navigate_to_pose"), NavigateToPose.Goal()
    goal.pose.header.frame_id = "map"
    goal.pose.pose.position.x, goal.pose.pose.position.y = 1.0, 8.0
    client.wait_for_server()
    rclpy.spin_until_future_complete(node, sent := client.send_goal_async(goal), timeout_sec=5)
    if sent.done():
        rclpy.spin_until_future_complete(node, sent.result().get_result_async())


if __name__ == "__main__":
    main()
