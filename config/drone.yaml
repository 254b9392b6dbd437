# A drone, or another rigid body, that holds a place and a heading. Put in your own topics.
#
#   irl fit BAG --params drone
#   ros2 launch irl_ros robot.launch.py params:=drone
#
# The twelve errors are the position (3), roll, pitch, yaw, the velocity (3) and the body's turn
# rates (3). The position and the velocity are ahead, to the left and up, so any heading works.

/**:
  ros__parameters:
    signals:
      body:
        # A nav_msgs/Odometry, whose twist is in the body's frame.
        odometry: /odom
        # In a table, name the columns in its place:
        # position: [px, py, pz]
        # orientation: [qx, qy, qz, qw]
        # twist: [vx, vy, vz, wx, wy, wz]

        # x, y, z and yaw, here from a geometry_msgs/PoseStamped. Step each of the four.
        goal:
          - /goal/pose/position/x
          - /goal/pose/position/y
          - /goal/pose/position/z
          - /goal/pose/orientation/yaw
      # The thrust and three torques, here from a geometry_msgs/WrenchStamped. Each rotor's thrust
      # serves as well. The thrust that holds the weight is found.
      control:
        - /command/wrench/force/z
        - /command/wrench/torque/x
        - /command/wrench/torque/y
        - /command/wrench/torque/z
    reward:
      # All of R. A drone's four axes share nothing, so no data relate their costs to each other.
      r: [1.0, 20.0, 20.0, 20.0]
      discrete: true  # false if the gain came from a continuous LQR

    # With the matrices that the gain came from, Q is the designer's own. They are for the twelve
    # errors above, row by row.
    # design:
    #   a: [...]  # 144 numbers
    #   b: [...]  # 48 numbers
