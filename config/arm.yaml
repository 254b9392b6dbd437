# An arm under PD with gravity compensation, learned with its URDF. It needs Pinocchio.
#
#   ros2 launch irl_ros sim.launch.py scenario:=arm
#   irl simulate arm
#
# For your own arm, copy the first section and put in your names, as its comments show.

irl:
  ros__parameters:
    signals:
      # All the positions and then all the velocities, such as joint_states/elbow/position.
      state:
        [/agent/state/x1/position, /agent/state/x2/position, /agent/state/x3/position,
         /agent/state/x4/position, /agent/state/x5/position, /agent/state/x6/position]
      # The commanded efforts, with or without gravity's part.
      control: [/agent/control/u1/effort, /agent/control/u2/effort, /agent/control/u3/effort]
      # The goals of those six. Write "0" for the velocities if the controller has none.
      reference:
        [/agent/reference/x1/position, /agent/reference/x2/position, /agent/reference/x3/position,
         /agent/reference/x4/position, /agent/reference/x5/position, /agent/reference/x6/position]
    dynamics:
      # A file beside this one, or a topic such as /robot_description. Its masses may be rough.
      urdf: arm.urdf
      # Needed only if the signals' names do not say, and their order is not the URDF's.
      joints: [waist, shoulder, elbow]
      # The cost of speed depends on the pose. Left out, it is stated at the log's mean.
      configuration: [0.0, 0.6, 1.0]
    reward:
      # R of the first joint sets the scale. Under computed torque, give one for each joint.
      r: [1.0]

agent:
  ros__parameters:
    arm:
      urdf: arm.urdf
      controller: pd_gravity  # or computed_torque, with gains such as kp 100 and kd 20
      kp: [120.0, 150.0, 60.0]
      kd: [24.0, 28.0, 9.0]
      # What the URDF does not say.
      mass_scale: [1.1, 0.9, 1.1]
      payload: 0.5
      rotor_inertia: [0.2, 0.2, 0.1]
      viscous_friction: [0.6, 0.6, 0.3]
      coulomb_friction: [0.5, 0.5, 0.2]
    initial_state: [0.0, 0.6, 1.0, 0.0, 0.0, 0.0]
    # Smooth moves show the arm, and steps show the gains.
    reference:
      expressions:
        - 0.6*sin(1.1*t)
        - 0.6 + 0.4*sin(1.7*t)
        - 1.0 + 0.5*sin(2.3*t)
        - 0.66*cos(1.1*t)
        - 0.68*cos(1.7*t)
        - 1.15*cos(2.3*t)
      steps: [0.1, 0.1, 0.1, 0.0, 0.0, 0.0]
      interval: 1.5
    noise:
      state: [2.0e-5, 2.0e-5, 2.0e-5, 2.0e-3, 2.0e-3, 2.0e-3]
      control: [0.03]
      in_loop: true
    step_size: 0.005
    duration: 20.0
