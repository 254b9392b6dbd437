"""The estimators. No ROS, files or clock."""
