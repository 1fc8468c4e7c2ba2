"""Node states, claims, order and heartbeats. Nothing here knows ROS or reads a clock."""
