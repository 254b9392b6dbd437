"""Recordings: CSV files, ROS bags, and the arrays of MATLAB and numpy."""

from irl_ros.logs.read import read_samples

__all__ = ["read_samples"]
