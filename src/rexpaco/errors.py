"""The error that a user can mend."""


class InputError(ValueError):
    """Bad input. The message names the file, where there is one, and the cause."""
