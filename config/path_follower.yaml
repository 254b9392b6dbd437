# A wheeled base that follows a planned path. Copy this file, put in your own names, and run:
#
#   ros2 launch irl_ros robot.launch.py params:=path_follower.yaml
#   irl fit my_bag --params path_follower.yaml
#
# This is for a plan that gives a pose for each moment. For a nav_msgs/Path, use nav2.yaml.
# `irl simulate path` shows the result on a simulated base.

/**:
  ros__parameters:
    signals:
      # The pose that the controller sees, from a nav_msgs/Odometry.
      state:
        - odom/pose/pose/position/x
        - odom/pose/pose/position/y
        - odom/pose/pose/orientation/yaw
      # Those three are a pose, so e1 is the error ahead of the robot, e2 the error to its left,
      # and e3 the error in yaw. The yaw may wrap.
      pose: [x1, x2, x3]
      # The speed and the turn rate, from a geometry_msgs/Twist.
      control: [cmd_vel/linear/x, cmd_vel/angular/z]
      # Where the plan wants the robot now, from a geometry_msgs/PoseStamped in the same frame.
      reference:
        - planned_pose/pose/position/x
        - planned_pose/pose/position/y
        - planned_pose/pose/orientation/yaw
      # The plan's own speed and turn rate. Leave this out if they never change.
      feedforward: [planned_vel/linear/x, planned_vel/angular/z]

    # On a straight line, driving and steering share nothing, so no data can weigh one against the
    # other: give both entries of R. On a curve the first is enough.
    reward:
      r: [1.0, 1.0]
