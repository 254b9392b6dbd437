"""The irl command."""
