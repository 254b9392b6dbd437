"""A wheeled base that follows a path."""
