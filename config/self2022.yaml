# The nonlinear example of Self, Abudia, Mahmud and Kamalapurkar (2022). With h = pi/2 + atan(5 x1),
# the policy u = -3 x2 is optimal for Q = x2^2 and R = 1, and V = h x1^2 + x2^2.
#
#   irl simulate self2022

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
        - x2
        - a*x1*(pi/2 + atan(5*x1)) + b*x1^2/(1 + 25*x1^2) + c*x2 + 3*u1
    value:
      features: [e1^2, e1^2*atan(5*e1), e2^2]

agent:
  ros__parameters:
    equations:
      - x2
      - -x1*(pi/2 + atan(5*x1)) - 2.5*x1^2/(1 + 25*x1^2) + 4*x2 + 3*u1
    policy: [-3*e2]
    truth:
      w_q: [0.0, 1.0]
      w_r: [1.0]
      w_v: [1.5707963267948966, 1.0, 1.0]
      w_u: [0.0, 3.0]
    initial_state: [-0.5, 8.0]
    control:
      hold: false
    step_size: 0.002
    duration: 10.0
