# A differential-drive base that holds a speed and a heading. Copy this file, put in your own
# names, and run:
#
#   ros2 launch irl_ros robot.launch.py params:=wheeled_base.yaml
#   irl fit my_bag --params wheeled_base.yaml

/**:
  ros__parameters:
    signals:
      # From a nav_msgs/Odometry. Any quaternion offers roll, pitch and yaw.
      state:
        - odom/twist/twist/linear/x        # x1, speed in m/s
        - odom/pose/pose/orientation/yaw   # x2, heading in rad
        - odom/twist/twist/angular/z       # x3, turn rate in rad/s
      # From a geometry_msgs/Twist. For a TwistStamped, write cmd_vel/twist/linear/x.
      control: [cmd_vel/linear/x, cmd_vel/angular/z]
      # The wanted speed, heading and turn rate. A goal that never moves is just a number.
      reference: [speed_goal/data, heading_goal/data, "0"]
      # The heading wraps at ±pi, and its error takes the short way round.
      angles: [x2]

    # The controller's limits on u1, in m/s, and u2, in rad/s.
    control:
      min: [-1.5, -4.0]
      max: [1.5, 4.0]

    # The wheels follow each command with a lag. The two rates, in 1/s, are learned.
    dynamics:
      equations:
        - drive*(u1 - x1)
        - x3
        - turn*(u2 - x3)

    # Driving and turning share nothing, so no data can weigh one against the other: give both
    # entries of R.
    reward:
      r: [1.0, 1.0]
