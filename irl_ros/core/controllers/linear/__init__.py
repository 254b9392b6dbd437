"""An agent that is linear in its features, and optimal over an infinite horizon."""
