"""The only package that imports rclpy: conversions and thin nodes."""
