# The nonlinear example of Vamvoudakis and Lewis (2010). With g = cos(2 x1) + 2, the policy
# u = -g x2 is optimal for Q = x1^2 + x2^2 and R = 1, and V = x1^2 / 2 + x2^2.
#
#   irl simulate vamvoudakis

irl:
  ros__parameters:
    signals:
      state: [/agent/state/x1/position, /agent/state/x2/position]
      control: [/agent/control/u1/effort]
    control:
      hold: false
    # The agent only regulates, so the input's effect is given.
    dynamics:
      equations:
        - a*x1 + b*x2
        - c*x1 + d*x2*(1 - (cos(2*x1) + 2)^2) + (cos(2*x1) + 2)*u1
    policy:
      features: [e2, e2*cos(2*e1)]

agent:
  ros__parameters:
    equations:
      - -x1 + x2
      - -x1/2 - x2*(1 - (cos(2*x1) + 2)^2)/2 + (cos(2*x1) + 2)*u1
    policy: [-(cos(2*e1) + 2)*e2]
    truth:
      w_q: [1.0, 1.0]
      w_r: [1.0]
      w_v: [0.5, 1.0, 0.0]
      w_u: [2.0, 1.0]
    initial_state: [2.0, 3.0]
    control:
      hold: false
    step_size: 0.002
    duration: 10.0
