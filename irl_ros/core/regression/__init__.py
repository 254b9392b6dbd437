"""From segments to running statistics, and from those to the plant and the policy."""
