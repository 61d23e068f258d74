"""The one error that a caller is meant to catch."""


class InputError(ValueError):
    """The error that beamee raises for input that it cannot use. It is a `ValueError`.

    The message names the cause.

    Examples:
        >>> import beamee
        >>> try:
        ...     beamee.Problem([[[1e-12]]], p_max=-1.0)
        ... except beamee.InputError as error:
        ...     print(error)
        the power budget p_max must be positive, got -1.0
    """
