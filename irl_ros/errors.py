"""The one error that users see."""


class InputError(ValueError):
    """A fault in what the user gave. The message names the cause and the fix."""
