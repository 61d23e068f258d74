"""What a name says: its meaning, its unit, and the user or beam that it numbers.

A name is cut into words, and each word stands for an idea. So `Rmin`, `min_rate` and "Required
rate (bit/s/Hz)" all mean {"least", "rate"}, and no list of whole spellings is needed.
"""

import re
from functools import lru_cache
from typing import NamedTuple

UNKNOWN = "unknown"
KEY_IDEAS = {"user", "beam", "index"}  # those of a column that says whose each row is
_WORDS = {
    "user": "user ue ut terminal receiver rx device client k",
    "beam": "beam m",
    "index": "id idx index indices no nr num number name label row unnamed",
    "rate": "r rate se throughput spectral efficiency",
    "floor": "floor qos gbr",
    "least": "min minimum minimal least lower target required req requirement guaranteed demand "
    "th thr thresh threshold",
    "most": "max maximum maximal most upper ub cap limit lim budget peak mask",
    "bound": "bound constraint",
    "power": "p pt power pow pwr lambda lam λ alloc allocation allocated",
    "weight": "w weight wt wgt weighting priority priorities prio",
    "noise": "noise sigma σ",
    "start": "start starting init initial guess",
    "answer": "answer solution sol opt optimal optimum star best final",
    "value": "value val data array arr table",
    "unit": "unit",
    # A variant of a quantity, or a figure drawn from it
    "aside": "total sum mean average avg history hist trace iterate iter iteration baseline "
    "reference ref old prev previous multiplier dual achieved actual equal uniform",
    # Something that is none of our quantities
    "foreign": "omega channel gain snr sinr distance dist path loss figure nf density psd ee "
    "energy seed time second bandwidth bw fc freq frequency xi angle antenna circuit static date "
    "tol tolerance count",
    "": "per each of the for in vec vector list mat matrix tx transmit level linear lin factor "
    "optional relative variance sq squared",
}
_IDEAS = {word: idea for idea, words in _WORDS.items() for word in words.split()}
_IDEAS |= {f"{word}s": idea for word, idea in _IDEAS.items() if len(word) > 1}
_LONGEST_WORD = 30
_WHOLE_NAMES = (
    (r"(n|num|number|no)(of)?(users?|ues?|beams?|rx|tx)|n[rt]|h", {"foreign"}),
    (r"(x|p|power|lambda)0", {"start"}),
    (r"n0|pn|(noise|n)var", {"noise"}),
    (r"[nij]", {"index"}),
)

_PER = r"(?:\s*/\s*|[\s_]*per[\s_]*|[_ ]|p|)"
_RATE = (
    rf"(?:(?:[kmg]|kilo|mega|giga)?(?:bits?|bytes?)|nats?|[kmg]?b(?=/s|ps))"
    rf"(?:{_PER}(?:seconds?|sec|s))?(?:{_PER}(?:hz|hertz|channel[ _]use|symbol))?|bpcu"
)
_POWER = (
    r"(?:db[^\W\d_]?|[mµμunpfk]w|(?:(?:milli|micro|nano|pico|kilo|mega)[ _-]?)?watts?|w)"
    rf"(?:{_PER}[km]?hz)?"
)
_UNIT = re.compile(rf"(?<![^\W\d_])(?:{_RATE}|{_POWER}|percent)(?![^\W\d_])|%", re.IGNORECASE)
_JOINED_UNIT = re.compile(
    r"(?<=[^\W_])(?:(?i:db[mw]?|[kmg]bps|nats)|[mu]W)$|(?<=[a-z])W$|(?<=max|cap|wer|mit)mw$"
)
_SCALE = re.compile(
    r"[(\[]((?:in )?(?:[x×*] ?[\d.]|10\^|1e[-+]?\d)[^)\]]*)[)\]]"
)  # as in (10^-3 W)
_SPACED_UNIT = re.compile(r"\b([mM](?= W)|[dD](?= B)) (W|B[mW]?)\b(?=[)\]]|$)")  # as in "(M W)"
_AMOUNT = re.compile(rf"(?<![\w.])[\d.]+\s*(?:{_UNIT.pattern})", re.IGNORECASE)
_NUMBERED = re.compile(r"(?<![a-z])(?:(user|ue|ut|u)|(beam|b))[\W_]*(\d+)", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[{]\s*([^\s\d()\[\]{}]+)\s*[)\]}]")
_NO_UNIT = re.compile(r"[-–]+|a\.?u\.?|none|unitless|dimensionless", re.IGNORECASE)


class Name(NamedTuple):
    """A name, taken apart.

    Attributes:
        ideas: keys of `_WORDS`, and UNKNOWN if it has other words.
        unit: as it is written; empty if there is none.
        stem: the name without its unit, and with # for each number.
        numbers: those numbers.
        numbered: "user" and "beam", where a number follows such a word, in their order.
    """

    ideas: frozenset[str]
    unit: str
    stem: str
    numbers: tuple[int, ...]
    numbered: tuple[str, ...]

    @property
    def known(self) -> bool:
        """Whether it means something, and every word of it is understood."""
        return bool(self.ideas) and UNKNOWN not in self.ideas

    @property
    def is_key(self) -> bool:
        """Whether it heads the labels of rows, as "user" and "UE ID" do."""
        return bool(self.ideas) and self.ideas <= KEY_IDEAS


def is_unit(text: str) -> bool:
    """Whether `text` is a unit and no more, perhaps in brackets."""
    return bool(_UNIT.fullmatch(text.strip("()[] ")))


def units_in(text: str) -> list[str]:
    """The units that a text gives for other numbers than its own: not the W of "at 1 W"."""
    return _UNIT.findall(_AMOUNT.sub(" ", _NUMBERED.sub(" ", text)))


def _pieces(word: str) -> list[str] | None:
    """The known words that make up `word`, as "p", "max" and "user" do "pmaxuser"."""
    if word in _IDEAS:
        return [word]
    for cut in range(len(word) - 1, 0, -1) if len(word) <= _LONGEST_WORD else ():
        if word[:cut] in _IDEAS and (rest := _pieces(word[cut:])):
            return [word[:cut], *rest]
    return None


def _ideas_of(word: str) -> list[str] | None:
    """The ideas of a word. Scraps such as "no", "r" and "th" make a longer one only by chance."""
    pieces = _pieces(word)
    if pieces is None or (len(word) > 3 and max(map(len, pieces)) < 3):
        return None
    return [_IDEAS[piece] for piece in pieces]


def _ideas_in(text: str) -> set[str]:
    plain = re.sub(r"[\W_]", "", text).lower()
    for pattern, meaning in _WHOLE_NAMES:
        if re.fullmatch(pattern, plain):
            return set(meaning)
    ideas: set[str] = set()
    for word in re.findall(r"[^\W\d_²]+", text):
        parts = [word] if _ideas_of(word.lower()) else re.split(r"(?<=[a-z])(?=[A-Z])", word)
        for part in parts:
            ideas.update(_ideas_of(part.lower()) or [UNKNOWN])
    return ideas - {""}


def _without_unit(text: str) -> tuple[str, str]:
    """The rest of a name, and its unit. A lone w is a weight, unless it follows a power."""
    if match := _SCALE.search(text):
        return text.replace(match[0], ""), match[1]
    for unit in reversed(units_in(text)):
        before, _, after = text.rpartition(unit)
        rest = before + after
        bracketed = before.rstrip().endswith(("(", "[", "{", "/", " in"))
        of_a_power = _ideas_in(rest) & {"power", "most", "noise", "start"}
        if unit.lower() not in ("w", "pw") or bracketed or of_a_power or (unit == "W" and rest):
            # Capitals throughout hide the difference between milli and mega.
            return rest, unit.lower() if unit == "MW" and text.isupper() else unit
    if match := _JOINED_UNIT.search(text):
        return text[: match.start()], match[0]
    for match in _BRACKETS.finditer(text):
        if _NO_UNIT.fullmatch(match[1]):
            return text.replace(match[0], ""), ""
        if UNKNOWN in _ideas_in(match[1]):
            return text.replace(match[0], ""), match[1]
    return text, ""


@lru_cache(maxsize=4096)
def parse_name(text: str) -> Name:
    """Take apart the name of a variable, the head of a column or the label of a row."""
    rest, unit = _without_unit(_SPACED_UNIT.sub(lambda m: m[1].lower() + m[2], text))
    numbered = tuple("user" if match[1] else "beam" for match in _NUMBERED.finditer(rest))
    return Name(
        frozenset(_ideas_in(_NUMBERED.sub(" ", rest)) | set(numbered)),
        unit,
        re.sub(r"[\W_]*\d+[\W_]*", "#", rest.lower()).strip("()[]{}_ "),
        tuple(int(digits) for digits in re.findall(r"\d{1,18}", rest)),
        numbered,
    )
