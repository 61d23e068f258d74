"""What plots and reports call an objective, and its unit."""

from beamee.objectives.named import is_users_own

_TITLES = {
    "ee": "EE",
    "sum_rate": "sum rate",
    "max_min": "least rate",
    "resource_efficiency": "resource efficiency",
    "fair_ee": "fair EE",
    "sum_user_ee": "sum of user EEs",
    "least_user_ee": "least user EE",
    "amplifier": "amplifier objective",
}


def title(name: str, weighted: bool = False) -> str:
    """Words for the objective with this name. `weighted` says that the problem has weights."""
    kind, _, rest = name.partition(":")
    if is_users_own(name):
        return "your objective" if rest in ("lambda", "objective") else f"objective {rest}"
    words = _TITLES.get(kind, kind)
    if rest and "," not in rest:
        words += f" ({rest})"
    return f"weighted {words}" if weighted else words


def unit(name: str) -> str:
    """The unit of its value. That of a user's function is not known, and is empty."""
    if is_users_own(name):
        return ""
    return "bit/s/Hz" if name in ("sum_rate", "max_min") else "bit/Hz/J"
