"""Thin rclpy shells. No other folder imports rclpy."""
