"""The kinds of plant. Each turns signals into the channels of its equations, and can be stepped."""
