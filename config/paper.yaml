# The tracker of Self, Mahmud, Hareland and Kamalapurkar, "Online inverse reinforcement learning
# with limited data", learned with the paper's method and gains:  irl simulate paper

# The learner. It is told the form of the dynamics and R, and nothing else.
irl:
  ros__parameters:
    signals:
      state: [/agent/state/x1/position, /agent/state/x2/position]
      control: [/agent/control/u1/effort]
      reference: [/agent/reference/x1/position, /agent/reference/x2/position]
    control:
      hold: false  # the agent's control is continuous in time
    dynamics:
      equations: [x2, theta1*x1 + theta2*x2 + theta3*u1]
    reward:
      r: [10.0]
    method: paper
    query:
      enabled: true
      range: [1.0]
    paper:
      alpha: 0.0002  # 0.01 / N
      beta: 0.5
      alpha_u: 1.0
      beta_u: 2.0
      policy_stack: 50  # M
      reward_stack: 50  # N
      step: 0.005

# The simulated agent. The learner never reads this section.
agent:
  ros__parameters:
    equations: [x2, theta1*x1 + theta2*x2 + theta3*u1]
    theta:
      theta1: -0.5
      theta2: -0.5
      theta3: 1.0
    initial_state: [2.0, -1.0]
    cost:
      q: [1.0, 1.0]
      r: [10.0]
    reference:
      dynamics: [xd2, -2*xd1]
      initial: [0.0, 1.0]
      feedforward: [-1.5*xd1 + 0.5*xd2]
    control:
      hold: false
    step_size: 0.005
    duration: 30.0
