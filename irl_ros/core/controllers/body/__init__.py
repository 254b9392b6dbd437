"""A drone or another rigid body, which holds a place and a heading."""
