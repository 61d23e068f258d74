"""Powers written with their units."""

import math
import re
from decimal import Decimal

from beamee.model.inputs import InputError

_WATTS = {
    "MW": 1e6,
    "kW": 1e3,
    "W": 1.0,
    "mW": 1e-3,
    "µW": 1e-6,
    "nW": 1e-9,
    "pW": 1e-12,
    "fW": 1e-15,
}
_DECIBEL_OFFSET = {"dbm": -30.0, "dbw": 0.0}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)")
_EXAMPLES = "write it like 30dBm, 0dBW, 1W or '10 mW'"


def split_quantity(text: str) -> tuple[float, str] | None:
    """Split "30 dBm" into (30.0, "dBm"). Returns None if it is no number with a unit."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    return (float(match[1]), match[2]) if match else None


def from_db(decibels: float) -> float:
    """Return the power ratio of a level in dB."""
    try:
        return 10 ** (decibels / 10)
    except OverflowError:
        raise InputError(f"{decibels:g} dB is too large a level") from None


def parse_power(text: str) -> float:
    """Convert a power that is written with its unit to watts.

    Args:
        text: A number with a unit, such as "30dBm", "0dBW" or "10 mW". A number without a unit is
            refused, because it could mean watts or dBm.

    Returns:
        The power in watts.

    Examples:
        >>> import beamee
        >>> beamee.parse_power("30dBm"), beamee.parse_power("10 mW")
        (1.0, 0.01)
    """
    quantity = split_quantity(text)
    if quantity is None:
        raise InputError(f"cannot read {text!r} as a power: {_EXAMPLES}")
    value, unit = quantity
    if not unit:
        raise InputError(f"{text!r} is ambiguous without a unit: write {text}dBm or {text}W")
    if unit.lower() in _DECIBEL_OFFSET:
        return from_db(value + _DECIBEL_OFFSET[unit.lower()])
    if unit in ("mw", "Mw"):
        raise InputError(f"{text!r} is ambiguous: write mW for milliwatts or MW for megawatts")
    prefix = {"u": "µ", "μ": "µ", "K": "k"}.get(unit[:-1], unit[:-1])
    if unit[-1] not in "wW" or prefix + "W" not in _WATTS:
        raise InputError(f"unknown power unit {unit!r} in {text!r}: {_EXAMPLES}")
    return value * _WATTS[prefix + "W"]


def to_dbm(watts: float) -> float:
    """Return the level of a power in dBm."""
    return 10 * math.log10(watts) + 30 if watts > 0 else -math.inf


def format_power(watts: float) -> str:
    """Write a power with the SI prefix that suits it."""
    for unit, scale in _WATTS.items():
        if abs(watts) >= scale * (1 - 5e-5):
            return f"{watts / scale:.4g} {unit}"
    return f"{watts:.4g} W"


def parse_share(text: str) -> float:
    """Return the fraction in a text such as "0.1%" or "1e-3"."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise InputError(f"cannot read {text!r} as a share: write it like 0.1% or 1e-3") from None


def format_share(share: float) -> str:
    """Write a fraction in per cent, with two digits unless it is only rounding error."""
    if abs(share) < 1e-12:
        return "0%"
    if not 1e-9 <= abs(share) < 0.1:
        return f"{100 * share:.0f}%" if abs(share) >= 0.1 else f"{100 * share:.2g}%"
    return f"{Decimal(f'{100 * share:.2g}'):f}%"
