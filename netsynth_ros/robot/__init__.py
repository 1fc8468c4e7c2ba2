"""What one robot does to place goals. Nothing here imports ROS."""
