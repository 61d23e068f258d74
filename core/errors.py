"""The one error that a caller is meant to catch."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""
