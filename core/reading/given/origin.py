"""What a file's format says about its arrays."""

from typing import NamedTuple


class Origin(NamedTuple):
    """The habits of a format.

    Attributes:
        matlab: the user axis comes last.
        by_scipy: Python wrote the .mat file, so it may come first after all.
        json: NaN stands for null, a value that was left out.
    """

    matlab: bool = False
    by_scipy: bool = False
    json: bool = False
