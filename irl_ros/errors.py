"""The one error that users see, and the cure for a missing library."""

# The requirement for this package with all of its extras, from its own folder.
EVERYTHING = '".[all]"'


class InputError(ValueError):
    """A fault in what the user gave. The message names the cause and the fix."""


def install_command(requirement: str) -> str:
    """Return the command that installs a library and leaves numpy as it is.

    pip would otherwise upgrade numpy for it, and break ROS and all else built against this one.
    """
    import numpy

    return f"pip install {requirement} numpy=={numpy.__version__}"
