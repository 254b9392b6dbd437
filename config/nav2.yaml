# A wheeled base that steers along a nav_msgs/Path, as under Nav2. Copy this file, put in your own
# names, and run:
#
#   ros2 launch irl_ros robot.launch.py params:=nav2.yaml
#   irl fit my_bag --params nav2.yaml

/**:
  ros__parameters:
    signals:
      # The pose that the controller sees, from a nav_msgs/Odometry.
      state:
        - odom/pose/pose/position/x
        - odom/pose/pose/position/y
        - odom/pose/pose/orientation/yaw
      pose: [x1, x2, x3]
      # The speed and the turn rate, from the controller's own geometry_msgs/Twist. Behind a
      # velocity smoother that is cmd_vel_nav. A TwistStamped has cmd_vel/twist/linear/x.
      control: [cmd_vel/linear/x, cmd_vel/angular/z]
      # The plan. If it is in another frame than the pose, /tf and /tf_static join the two.
      path: plan

    reward:
      r: [1.0]  # the weight of the turn rate
