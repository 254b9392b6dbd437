# A joint under a model predictive controller that keeps its effort and its speed within bounds.
# The learner is told the horizon, and finds the bounds. Both need the extra `mpc`.
#
#   irl simulate mpc_constrained

irl:
  ros__parameters:
    signals:
      state: [/agent/state/x1/position, /agent/state/x2/position]
      control: [/agent/control/u1/effort]
      reference: [/agent/reference/x1/position, /agent/reference/x2/position]
    reward:
      discrete: true
      horizon: 12

agent:
  ros__parameters:
    equations: [x2, 8*u1 - 1.5*x2]
    cost:
      q: [80.0, 2.0]
      discrete: true
      horizon: 12
      constrained: true
    control:
      min: [-1.5]
      max: [2.0]
    state:
      min: [-.inf, -1.5]
      max: [.inf, 1.2]
    reference:
      steps: [0.7, 0.0]
      interval: 1.2
    noise:
      state: [0.0003, 0.0005]
      control: [0.0005]
    step_size: 0.025
    duration: 40.0
