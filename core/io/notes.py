"""What a reader has to say about a file."""

from typing import NamedTuple


class Note(NamedTuple):
    """A remark on how a file was read.

    Attributes:
        topic: what it is about: "text", "variable", "axes", "users", "scale", "geometry" or
            "parameters"; or an argument of Problem, such as "min_rates", that the file holds.
        doubt: the reading may be wrong, and `text` names the option that settles it.
    """

    topic: str
    text: str
    doubt: bool = False

    def __str__(self) -> str:
        return f"{'warning' if self.doubt else 'note'}: {self.text}"
