"""The default method: dynamics and policy from every sample, with their uncertainty."""
