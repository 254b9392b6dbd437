# A joint under a linear model predictive controller (MPC). Copy this file, put in your own names,
# and run:
#
#   ros2 launch irl_ros robot.launch.py params:=joint_mpc.yaml
#   irl fit my_bag --params joint_mpc.yaml
#
# `irl simulate mpc_constrained` shows the result on a simulated joint.

/**:
  ros__parameters:
    signals:
      # Log every cycle of the controller: the cost is a sum over them.
      state: [joint_states/elbow/position, joint_states/elbow/velocity]
      control: ["effort_controller/commands/data[0]"]
      # The goal, which the MPC takes to stay put. If it knows its future, set reward.preview.
      reference: [elbow_goal/data, "0"]

    # The bounds that the MPC plans within. Those that you leave out are found from the data.
    control:
      min: [-20.0]
      max: [20.0]
      # rate_limit: [100.0]
    # state:
    #   min: [-.inf, -2.0]
    #   max: [.inf, 2.0]

    reward:
      r: [1.0]
      discrete: true
      # The number of planned moves, with Q on the last state. It must be exact: one more or less can
      # move Q by a fifth. If you are not sure of it, give a range, such as [5, 40].
      horizon: 10
      # If the last state costs the LQR's value, as in many MPCs, add: terminal: riccati
      # R weighs the change of the command from one cycle to the next. If it weighs the command
      # itself, remove this line. If both are weighed, add: control_features: [u1^2]
      increments: true
