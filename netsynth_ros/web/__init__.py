"""The live page of a mission: what it shows, and its server. There is no ROS in it."""
