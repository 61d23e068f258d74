"""Decide which entry of the Python reference a piece of inline code names, if it names any."""

import re
from collections.abc import Mapping, Sequence

# A name, perhaps with the arguments of a call. Quoted text, a command or `name=` does not match.
_CODE = re.compile(r"(?P<name>[A-Za-z_][\w.]*)(?:\((?P<first>\w*).*\))?", re.S)
# In the manual, a variable with one of these names is always an object of that class.
_VARIABLES = {"problem": "Problem", "result": "Result", "certificate": "Certificate"}


class EntryNames:
    """The names of all entries.

    Args:
        parameters: For the full name of each entry, the names of its parameters, if it has any.
    """

    def __init__(self, parameters: Mapping[str, Sequence[str]]) -> None:
        self._parameters = parameters
        # The name of a class begins with a capital, and its members come directly after it.
        self._members = {name for name in parameters if re.search(r"\.[A-Z]\w*\.\w+$", name)}
        self._arguments_and_fields = {name.rpartition(".")[2] for name in self._members}
        self._arguments_and_fields.update(*parameters.values())

    def entry_for(self, code: str, *, bare: bool = True) -> str | None:
        """The full name of the entry that `code` names, or None if there is any doubt.

        With `bare=False` a single word names nothing, because it may be the name of a command.
        """
        match = _CODE.fullmatch(code)
        if match is None:
            return None
        owner, dot, rest = match["name"].partition(".")
        if dot:
            return _only(self._ending_in(f"{_VARIABLES.get(owner, owner)}.{rest}"))
        if owner == "beamee" or (match["first"] is None and not bare):
            return None
        found = [name for name in self._ending_in(owner) if name not in self._members]
        if len(found) > 1 or owner in self._arguments_and_fields:
            # `rates` is a field, but `rates(result)` is the function that draws the rates.
            found = [name for name in found if match["first"] in self._parameters[name][:1]]
        return _only(found)

    def _ending_in(self, ending: str) -> list[str]:
        return [name for name in self._parameters if f".{name}".endswith(f".{ending}")]


def _only(names: list[str]) -> str | None:
    return names[0] if len(names) == 1 else None
