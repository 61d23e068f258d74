"""Step 3: whose each number is, from a column of users or beams or from the labels in a header."""

import re
from collections.abc import Sequence

from beamee.model.inputs import InputError
from beamee.reading.given.cells import is_value, whole_number
from beamee.reading.given.columns import Column
from beamee.reading.given.names import KEY_IDEAS, UNKNOWN, parse_name

OTHER_ITEM = {"user": "beam", "beam": "user"}


def _is_numbered(label: str) -> bool:
    """Whether a label is plainly a number, as 2 and UE2 are."""
    name = parse_name(label)
    return is_value(label) or (len(name.numbers) == len(name.numbered) == 1 and name.known)


def item_of(labels: Sequence[str]) -> str | None:
    """ "user" or "beam", if the labels all say so."""
    items = {parse_name(label).numbered for label in labels if label}
    return next((item for item in OTHER_ITEM if items == {(item,)}), None)


def item_in_key(key: Column) -> str | None:
    """What a column of labels counts. The corner "user/beam" names the rows first."""
    words = [parse_name(word).ideas for word in re.split(r"[\\/|]", key.head)]
    named = [item for ideas in [*words, key.ideas] for item in OTHER_ITEM if item in ideas]
    return item_of(key.cells) or next(iter(named), None)


def _may_be_key(other: Column, leads: bool) -> bool:
    """A column with some other name labels the rows if it `leads` the table, or says so in part."""
    if other.is_text:
        return leads or item_of(other.cells) is not None
    foreign_word = UNKNOWN in other.ideas and other.ideas - {UNKNOWN} <= KEY_IDEAS
    hinted = leads or len(other.ideas) > 1
    return foreign_word and hinted and not other.across and other.is_whole


def keys_beside(column: Column, columns: list[Column]) -> list[Column]:
    """The columns that may say whose a row is. The plainest comes first."""
    others = [other for other in column.beside(columns) if other.is_vector]
    keys = []
    for other in others:
        in_table = other.table is not None
        if other.is_blank:
            if in_table and other.is_key and other.ideas & OTHER_ITEM.keys():
                raise InputError(f"{other} is empty, so the rows do not say whose they are")
        elif in_table or other.size > 1 or len(other.head) > 1:  # K is a size, and k a counter.
            leads = in_table and other is others[0] and "unit" not in other.ideas
            leads = leads and columns.index(other) < columns.index(column)
            if other.is_key or _may_be_key(other, leads):
                keys.append(other)
    for other in columns if column.table is None and column.size > 1 else ():
        outside = other.parents and other.parents == column.parents[:-1]  # as ue.id to ue.qos.floor
        if outside and other.is_key and other.size == column.size:
            keys.append(other)
    return sorted(
        keys, key=lambda key: (numbers_in(key.cells) is None, not item_in_key(key), not key.is_key)
    )


def stated_first(key: Column) -> int | None:
    """Where a key counts from, if its name says so, as "user (0-based)" does."""
    match = re.search(r"(0|zero|1|one)[-_ ]?(?:based|indexed)|from (0|1)", key.head.lower())
    return None if match is None else int((match[1] or match[2]) in ("1", "one"))


def numbers_in(labels: Sequence[str]) -> list[int] | None:
    """The number in each of 2, "UE2" or "B". None if the labels are just names."""
    whole = [whole_number(label) for label in labels]
    names = [parse_name(label) for label in labels]
    if all(is_value(label) or name.numbered for label, name in zip(labels, names, strict=True)):
        pairs = zip(whole, names, labels, strict=True)
        found = [
            n if is_value(text) or len(name.numbers) > 1 else name.numbers[0]
            for n, name, text in pairs
        ]
        if None not in found:
            return [number for number in found if number is not None]
    if any(map(is_value, labels)) or len({name.stem for name in names}) > 1:
        letters = [re.fullmatch(r"(?i:(?:user|ue|beam)[ _-]?)?([A-Z])", label) for label in labels]
        return [ord(m[1]) - ord("A") + 1 for m in letters if m] if all(letters) else None
    if not names or not names[0].numbers or any(re.search(r"\d\s*[-–:]\s*\d", t) for t in labels):
        return None
    places = [list(place) for place in zip(*(name.numbers for name in names), strict=False)]
    varying = [place for place in places if len(set(place)) > 1] or places[-1:]
    return varying[0] if len(varying) == 1 else None


def first_number(labels: Sequence[str], size: int) -> int | None:
    """0 or 1, if the labels show where they count from."""
    numbers = numbers_in(labels) or []
    return 0 if 0 in numbers else 1 if size in numbers else None


def places_of(
    labels: Sequence[str], size: int, item: str, doubts: list[str], first: int | None = None
) -> list[int]:
    """Each label's place among `size` users or beams. `first` helps where the labels do not."""
    if "" in labels:
        raise InputError(f"row {list(labels).index('') + 1} does not say which {item} it is for")
    if item_of(labels) == OTHER_ITEM[item]:
        raise InputError(f"it is given for {OTHER_ITEM[item]}s, such as {labels[0]!r}, not {item}s")
    distinct = list(dict.fromkeys(labels))
    shown = ", ".join(distinct[:4]) + (", …" if len(distinct) > 4 else "")
    numbers = numbers_in(labels)
    rising = numbers is not None and min(numbers) > size and numbers == sorted(numbers)
    if numbers is None or rising:
        if len(distinct) != size or (numbers is None and any(map(_is_numbered, labels))):
            raise InputError(
                f"cannot tell which of the {size} {item}s are {shown}: number them from 1"
            )
        doubts.append(
            f"the {item}s {shown} are taken to be in the order of the channel; number them from 1 "
            "to be sure"
        )
        return [distinct.index(label) for label in labels]
    shows = first_number(labels, size)
    start = shows if shows is not None else 1 if first is None else first
    for number in numbers:
        if not start <= number < start + size:
            raise InputError(
                f"it lists {item} {number}, but the {size} {item}s are counted from {start} to "
                f"{start + size - 1}"
            )
    if shows is None and first is None:
        doubts.append(
            f"{item}s are counted from 1, so {item} {numbers[0]} is number {numbers[0]} of {size}. "
            f"If yours count from 0, add a row for {item} 0; one for {item} {size} confirms this"
        )
    return [number - start for number in numbers]


def require_once(places: Sequence[object], labels: Sequence[str], what: str) -> None:
    """Refuse a table that gives the same thing twice."""
    seen = set()
    for place, label in zip(places, labels, strict=True):
        if place in seen:
            raise InputError(f"it lists {what} {label} twice")
        seen.add(place)


def could_number(labels: Sequence[str], size: int) -> bool:
    """Whether cells with no name could be the distinct numbers of some of `size` users or beams."""
    numbers = {whole_number(label) for label in labels}
    within = any(numbers <= set(range(first, first + size)) for first in (0, 1))
    return within and len(numbers) == len(labels)


def listed(places: Sequence[int], item: str) -> str:
    """Such as "users 1, 3", counted from 1."""
    numbers = [str(place + 1) for place in sorted(places)]
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f"{item}{'s' * (len(numbers) > 1)} {', '.join(numbers[:8])}{more}"
