"""Step 4 for weights, floors, caps and noise: one number for each user or beam."""

from dataclasses import replace

import numpy as np

from beamee.model.inputs import Array, InputError
from beamee.reading.given.amounts import OWN_UNIT, Amounts, amounts_of
from beamee.reading.given.cells import Question
from beamee.reading.given.choosing import (
    Found,
    asked_for,
    by_preference,
    data_in,
    listing,
    one_of,
    whole_table,
)
from beamee.reading.given.columns import Column, side_by_side
from beamee.reading.given.labels import (
    OTHER_ITEM,
    could_number,
    item_in_key,
    item_of,
    keys_beside,
    listed,
    places_of,
    require_once,
    stated_first,
)
from beamee.reading.given.names import KEY_IDEAS, UNKNOWN, parse_name
from beamee.reading.given.origin import Origin
from beamee.reading.given.quantities import PER_ITEM, Match, Quantity, names_a_quantity

_UNLISTED = {"weights": "the weight 1", "min_rates": "no floor"}


def _split_off_numbering(
    column: Column, item: str, size: int, doubts: list[str]
) -> tuple[Column, Column]:
    """A matrix with no useful names, as the numbers of its users or beams, and its values."""
    array, across = np.squeeze(column.value), column.across
    wrong = f"it must be one number, or one for each of the {size} {item}s, got shape {array.shape}"
    if array.ndim != 2 or (across and (item_of(across) or names_a_quantity(column.ideas))):
        raise InputError(wrong)
    pairs = [pair for pair in ([array.T] if across else [array.T, array]) if len(pair) == 2]
    pairs = [pair for pair in pairs if could_number(Column(item, pair[0]).cells, size)]
    if len(pairs) != 1:
        raise (Question if pairs else InputError)(
            f"{wrong}. If some of these numbers name {item}s, add a header such as '{item},value'"
        )
    labels, values = pairs[0]
    if len(labels) < size or (across and not parse_name(across[0]).numbers):
        doubts.append(f"the first numbers are taken to name {item}s; a header '{item}' confirms it")
    head = across[1] if across else column.head
    return Column(item, labels), replace(column, head=head, value=values, across=())


def _key_of(
    column: Column, columns: list[Column], item: str, size: int, doubts: list[str]
) -> Column | None:
    """The user or beam of each number of a vector, if the file says."""
    keys = keys_beside(column, columns)
    # Beside one number, a variable may list the users who share it.
    shared = [key for key in keys if column.table is None and item_in_key(key) == item]
    keys = shared if column.table is None and column.size == 1 else keys
    keys = [key for key in keys if key.size == column.size or (key in shared and column.size == 1)]
    if named := [key for key in keys if item_in_key(key) == item]:
        is_index = named[0].head == item or "index" in named[0].ideas
        if named[0] in shared and named[0].cells == [str(size)] and not is_index:
            doubts.append(f"{named[0]} is taken as a count; call it {item!r} if it names one")
            return None
        keys = named
    elif column.table is not None and any(map(item_in_key, keys)):
        raise InputError(f"it is given for each {OTHER_ITEM[item]}, and not for each {item}")
    else:
        keys = [key for key in keys if not item_in_key(key)]
        if len(column.across) == column.size and (item_of(column.across) or not keys):
            bare = column.size == 1 and column.table is not None and not item_of(column.across)
            return None if bare else Column("", np.array(column.across))
    if keys and not (keys[0].is_key or keys[0].is_text or item_in_key(keys[0])):
        if not could_number(keys[0].cells, size):
            return None
        doubts.append(f"{keys[0]} is taken to name {item}s; a header '{item}' confirms it")
    return next(iter(keys), None)


def _in_order(
    given: Array, column: Column, quantity: Quantity, size: int, doubts: list[str]
) -> Array:
    """Numbers with no labels: one for all, or one for each."""
    item = quantity.item
    bare = column.table is not None and not column.head
    in_one_row = bare and len(column.value) == 1
    if bare and not in_one_row and len(given) == size + 1 and column.cells[0] == "0":
        doubts.append("its first line, 0, is taken as a header, as pandas writes one")
        return given[1:]
    if len(given) not in (1, size):
        may_be_one_item = in_one_row and len(given) == 2 and could_number(column.cells[:1], size)
        raise (Question if may_be_one_item else InputError)(
            f"it has {len(given)} numbers, but needs one for all or one for each of the {size} "
            f"{item}s. To give only some, add a column named {item!r}"
        )
    counts = size > 2 and column.cells == [str(number + 1) for number in range(size)]
    if counts and ((bare and quantity.measure != "ratio") or column.head.startswith(f"{item} ")):
        doubts.append(
            f"1, 2, 3 may number the {item}s, whose values are then missing; a header settles it"
        )
    return given


def _by_label(
    given: Array, key: Column, item: str, size: int, doubts: list[str]
) -> tuple[Array, list[int]]:
    """Each number in its place, with NaN for the others; and the places that the key lists."""
    given = np.resize(given, key.size)
    rows = [row for row, label in enumerate(key.cells) if label or not np.isnan(given[row])]
    labels = np.take(key.cells, rows).tolist()
    places = places_of(labels, size, item, doubts, stated_first(key))
    require_once(places, labels, item)
    values = np.full(size, np.nan)
    values[places] = given[rows]
    return values, places


def _checked(amounts: Amounts, quantity: Quantity, origin: Origin) -> Array:
    """The numbers as a vector, with NaN for those that were left out."""
    given, blank = amounts.values.ravel(), amounts.blank.ravel()
    if sum(length > 1 for length in amounts.values.shape) > 1:
        raise InputError(f"it must be a vector, got shape {amounts.values.shape}")
    if (np.isnan(given) & ~blank).any() and not origin.json:
        raise InputError("it holds NaN; write 0 for no floor, and Inf for no cap")
    if np.isnan(given).all():
        raise InputError("it is empty: it has no values")
    if (given < 0).any():
        hint = "; if it is in dBm, say so in its name" if quantity.measure == "power" else ""
        raise InputError(f"it holds the negative value {given[given < 0][0]:g}{hint}")
    return given


def _filled(values: Array, places: list[int], quantity: Quantity, doubts: list[str]) -> str:
    """Give those whom the file leaves out their default, and say who they are."""
    item, missing = quantity.item, np.isnan(values)
    absent = np.flatnonzero(missing).tolist()
    if quantity.unlisted is None:
        raise InputError(f"the value is missing for {listed(absent, item)}")
    default = _UNLISTED.get(quantity.name, "no cap")
    # A user with no row has no constraint, but an empty cell or a missing weight may be a slip.
    if slips := [place for place in absent if place in places or quantity.name == "weights"]:
        doubts.append(f"the value is missing for {listed(slips, item)}, which gives {default}")
    values[missing] = quantity.unlisted
    return f"for {listed(np.flatnonzero(~missing).tolist(), item)}; the others have {default}"


def _odd_ending(column: Column) -> str:
    """What may be meant as a unit, as the end of "cap_share" is."""
    stem, _, ending = column.head.rpartition("_")
    odd = ending.isalpha() and parse_name(ending).ideas == {UNKNOWN} and parse_name(stem).known
    return ending if odd and not parse_name(column.head).unit else ""


def _read(
    column: Column, columns: list[Column], quantity: Quantity, size: int, origin: Origin
) -> Found:
    item = quantity.item
    doubts: list[str] = []
    key, part = None, column
    if isinstance(column.value, np.ndarray) and not column.is_vector:
        key, part = _split_off_numbering(column, item, size, doubts)
        columns = [part if other is column else other for other in columns]
    amounts = amounts_of(part, columns, quantity.measure, doubts)
    if amounts.units == (OWN_UNIT[quantity.measure],) != ("",) and (ending := _odd_ending(column)):
        doubts.append(f"{ending!r} is no known unit, so {column} is read in {amounts.units[0]}")
    given = _checked(amounts, quantity, origin)
    key = key or _key_of(part, columns, item, size, doubts)
    if key is None:
        values, places = _in_order(given, part, quantity, size, doubts), list(range(size))
        whose = f"for the {size} {item}s in order" if len(values) > 1 else f"for all {item}s alike"
    else:
        values, places = _by_label(given, key, item, size, doubts)
        whose = f"for the {size} {item}s by their labels"
    if np.isnan(values).any():
        whose = _filled(values, places, quantity, doubts)
    value = values if len(values) > 1 else values.item()
    return Found(value, f"{column}{amounts.unit_text}, {whose}", tuple(doubts))


def _is_the_budget(column: Column, columns: list[Column]) -> bool:
    """A lone Pmax among other parameters is the whole budget, and no cap."""
    if column.size != 1 or column.ideas != {"power", "most"} or len(data_in(columns)) == 1:
        return False
    return not any(key.size == 1 for key in keys_beside(column, columns))


def _with_unknown_names_joined(columns: list[Column]) -> list[Column]:
    """A header such as "Ann,Bo,Cy" labels one row of values, and names no quantities."""
    data = data_in(columns)
    whole = whole_table(columns)
    in_one_struct = len(data) > 1 and all(
        c.size == 1 and c.parents == data[0].parents for c in data
    )
    if in_one_struct and data[0].parents and names_a_quantity(data[0].ideas - {UNKNOWN}):
        whole = replace(side_by_side(data, "value"), across=tuple(c.head for c in data))
        whole = whole if all(parse_name(c.head).ideas == {UNKNOWN} for c in data) else None
    if whole is None or not all(UNKNOWN in column.ideas for column in data):
        return columns
    rest = [column for column in columns if column not in data]
    return columns if any(column.size > 1 for column in rest) else [*rest, whole]


def _surely_something_else(column: Column) -> bool:
    """A symbol such as p or ω may stand for anything, but "weight" or "distance" may not."""
    if "foreign" in column.ideas:
        return column.head not in ("omega", "h")
    if len(column.ideas - {UNKNOWN, *KEY_IDEAS}) > 1:  # such as max_rate
        return True
    return any(other.match(column.ideas) <= Match.LOOSE for other in PER_ITEM.values())


def read_per_item(
    columns: list[Column], quantity: Quantity, size: int, origin: Origin, var: str | None
) -> Found:
    """The quantity's one number for all, or its `size` numbers."""
    remedy = f"name it {quantity.name}, or choose one with {quantity.flag} FILE:NAME"

    def read(column: Column) -> Found:
        return _read(column, columns, quantity, size, origin)

    if var is not None:
        return one_of(asked_for(columns, var), read, remedy)
    columns = _with_unknown_names_joined(columns)
    data = [column for column in data_in(columns) if not _is_the_budget(column, columns)]
    if len(columns) == 1 and (columns[0].across or len(columns[0].head) == 1):
        data = columns  # A letter such as n names no labels here.
    # Words under the right name are a fault, and no reason to take another column.
    worded = [c for c in columns if c.is_text and c.table is not None and "unit" not in c.ideas]
    worded = [column for column in worded if quantity.match(column.ideas) <= Match.SHARED]
    if any(quantity.match(column.ideas) == Match.USUAL for column in data):
        worded = []  # as a "priority" of high or low beside a "weight"
    for match, named in by_preference(data + worded, quantity, quantity.name)[:1]:
        rivals = [column for column in named if column.is_vector] or named
        # Sizes and settings may stand beside a poorly named quantity, but no other candidate.
        company = [c for c in data if c not in rivals and not (c.is_blank or "aside" in c.ideas)]
        company = [c for c in company if c.size != 1 or names_a_quantity(c.ideas)]
        if match >= Match.UNRELATED and company:
            break
        if match == Match.OTHER and (len(rivals) > 1 or _surely_something_else(rivals[0])):
            break
        found = one_of(rivals, read, remedy)
        if match > Match.UNRELATED or (match == Match.VAGUE and company):
            return found.doubting(f"{rivals[0]} may be something else; to be sure, {remedy}")
        return found
    raise InputError(f"no values for the {quantity.noun} are among {listing(columns)}; {remedy}")
