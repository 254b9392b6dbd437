"""Online inverse reinforcement learning for ROS 2."""
