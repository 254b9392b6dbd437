"""Equations and features, from text to vectorised functions."""
