"""The one error that is the user's to fix."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause; the command line exits 2 on it."""
