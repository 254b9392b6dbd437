# A real acrobot balanced by an LQR, from the DFKI Underactuated Robotics Lab:
# dfki-ric-underactuated-lab/double_pendulum, in
# data/experiment_records/design_C.0/20220914/172144_acrobot_lqr_video.
#
#   irl fit trajectory.csv --params acrobot.yaml

/**:
  ros__parameters:
    signals:
      # Upright is at pi. The logged command includes friction compensation, which is taken off.
      state: ["{pos_filt1} - pi", pos_filt2, vel_filt1, vel_filt2]
      control: ["{tau_con2} - {tau_fric2}"]
    # The command is limited to 4 Nm twice, before and after that compensation.
    control:
      min: [-4.0]
      max: [4.0]
    policy:
      when: "abs({tau_con2}) < 4"
    # The designers' model, linearised upright. Keep every digit: the cost is very sensitive to it.
    design:
      a: [0.0, 0.0, 1.0, 0.0,
          0.0, 0.0, 0.0, 1.0,
          46.99531553396063, -48.00586971988726, 0.0, 0.0,
          -45.61347314062379, 113.27911119216193, 0.0, 0.0]
      b: [0.0, 0.0, -67.17237060338952, 130.90838989258947]
    # The designers' R, so that Q comes out on their scale.
    reward:
      r: [0.27]
