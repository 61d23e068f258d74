"""The power allocation problem F2 of the paper, with the DE in place of the expectation."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.constraints import (
    EXTRAS,
    FEASIBLE,
    Limit,
    Rows,
    checked_limits,
    per_item,
    rows_of,
)
from beamee.model.inputs import (
    Array,
    InputError,
    OmegaLike,
    dimensions,
    number,
    pad_users,
    real_array,
    require_non_negative,
)

PARAMETERS = ("p_max", "noise", "xi", "p_c", "p_s")
PAPER_NOISE = 10**-13.5  # -105 dBm
# Second derivatives hold the square of an SNR, which must stay far inside float64.
_SNR_LIMIT = 1e50
ABSURD_SNR_DB = 110  # a user's mean gain over the noise, for one watt; the paper's is 15 dB
_BUDGET_ROUNDING = 1e-9


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Maximise sum rate / (xi * transmit power + M * p_c + p_s) within the budget p_max.

    Args:
        omega: coupling matrices E|G_k|^2, a (K, N, M) array or K arrays (N_k, M).
        p_max: transmit power budget, W.
        noise: noise power, W; one number, or one for each user.
        xi: amplifier inefficiency.
        p_c: circuit power per base-station antenna, W.
        p_s: static power, W.
        weights: (K,) factors of the users' rates in the objective.
        min_rates: each user's least rate, bit/s/Hz.
        beam_max, user_max: the most power on each beam, and for each user, W. Infinity is no cap.
        limits: pairs (a, b), each meaning sum(a * power) <= b, with a >= 0 spread over (K, M).

    The last five go beyond the paper; see docs/guides/constraints.md. One number serves all alike.

    The attribute `omega` is a read-only (K, max N_k, M) copy, padded with zero rows, which
    change no rate. `n_rx` holds the N_k, and `silent` says that every gain is zero.
    """

    omega: Array
    n_rx: tuple[int, ...]
    silent: bool
    p_max: float
    noise: Any  # a float, or (K,) if it differs between users
    xi: float
    p_c: float
    p_s: float
    weights: Array | None
    min_rates: Array | None
    beam_max: Array | None
    user_max: Array | None
    limits: tuple[Limit, ...]
    constrained: bool  # whether any of these five is given

    def __init__(
        self,
        omega: OmegaLike,
        p_max: float = 1.0,
        noise: ArrayLike = PAPER_NOISE,
        xi: float = 5.0,
        p_c: float = 1.0,
        p_s: float = 10.0,
        *,
        weights: ArrayLike | None = None,
        min_rates: ArrayLike | None = None,
        beam_max: ArrayLike | None = None,
        user_max: ArrayLike | None = None,
        limits: Iterable[tuple[ArrayLike, float]] | None = None,
    ) -> None:
        padded, n_rx = pad_users(omega)
        padded.flags.writeable = False
        vars(self).update(
            omega=padded,
            n_rx=n_rx,
            silent=not padded.any(),
            p_max=number("the power budget p_max", p_max, positive=True),
            noise=_noise(noise, len(padded)),
            xi=number("xi", xi),
            p_c=number("p_c", p_c),
            p_s=number("p_s", p_s),
        )
        self._constrain(weights, min_rates, beam_max, user_max, limits)
        if self.circuit_power == 0:
            raise InputError(
                "there is no circuit power (p_c and p_s are both zero), so EE has no maximum: "
                "it keeps rising as the transmit power falls to zero"
            )
        if not self.silent:
            with np.errstate(over="ignore"):
                gain = float((padded.max(axis=(1, 2)) / self.noise).max())
            for snr in (gain, gain * self.p_max, gain * self.default_total):
                if not 1 / _SNR_LIMIT < snr < _SNR_LIMIT:
                    raise InputError(
                        f"omega, noise and the powers imply an SNR of {snr:g}, "
                        "beyond +-500 dB: check their units"
                    )

        if (padded.mean(axis=(1, 2)) > self.noise * 10 ** (ABSURD_SNR_DB / 10)).any():
            warnings.warn(
                f"omega and noise imply an SNR above {ABSURD_SNR_DB} dB at 1 W. If omega is "
                "normalised, scale it by the path loss (the paper's is 1e-12), or set the noise.",
                stacklevel=2,
            )

    def _constrain(
        self, weights: Any, floors: Any, beam_max: Any, user_max: Any, limits: Any
    ) -> None:
        users, _, beams = self.omega.shape
        given = {
            "weights": (weights, users, "user"),
            "min_rates": (floors, users, "user"),
            "beam_max": (beam_max, beams, "beam"),
            "user_max": (user_max, users, "user"),
        }
        for name, (value, size, item) in given.items():
            checked = (
                None
                if value is None
                else per_item(name, value, size, item, endless=name.endswith("max"))
            )
            vars(self)[name] = checked
        vars(self)["limits"] = () if limits is None else checked_limits(limits, (users, beams))
        vars(self)["constrained"] = bool(self.limits) or any(
            v is not None for v, *_ in given.values()
        )
        if self.weights is not None and not self.weights.any():
            raise InputError("the weights are all zero, so there is nothing to maximise")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling makes the array writable again, and Numba would compile anew for that type.
        vars(self).update(state)
        self.omega.flags.writeable = False

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in PARAMETERS} | self.extras
        texts = (
            f"{name}={v:g}" if isinstance(v, float) else f"{name}=..." for name, v in values.items()
        )
        return f"Problem({self.dimensions}, {', '.join(texts)})"

    @property
    def extras(self) -> dict[str, Any]:
        """The weights, floors and limits that were given, by name."""
        return {name: v for name in EXTRAS if (v := getattr(self, name)) is not None and len(v)}

    @property
    def as_in_paper(self) -> bool:
        """Whether there is one noise power, and there are no weights, floors or limits."""
        return not self.constrained and isinstance(self.noise, float)

    @property
    def gain(self) -> Array:
        """(K, N, M) Ω over each user's noise, per watt."""
        return self.omega / np.reshape(self.noise, (-1, 1, 1))

    @cached_property
    def rows(self) -> Rows:
        """The budget and the linear limits."""
        shape = (self.n_users, self.n_beams)
        return rows_of(shape, self.p_max, self.beam_max, self.user_max, self.limits)

    @property
    def n_users(self) -> int:
        """K."""
        return self.omega.shape[0]

    @property
    def n_beams(self) -> int:
        """M."""
        return self.omega.shape[2]

    @property
    def dimensions(self) -> str:
        """K, N and M as text."""
        return dimensions(self.n_rx, self.n_beams)

    @property
    def users(self) -> list[Array]:
        """The K coupling matrices (N_k, M) without padding."""
        return [matrix[:n] for matrix, n in zip(self.omega, self.n_rx, strict=True)]

    @property
    def circuit_power(self) -> float:
        """M * p_c + p_s, W."""
        return self.n_beams * self.p_c + self.p_s

    @property
    def default_total(self) -> float:
        """Transmit power of the default start, W."""
        return min(self.p_max, self.circuit_power / self.xi) if self.xi else self.p_max

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some arguments changed."""
        current = {name: getattr(self, name) for name in PARAMETERS}
        return Problem(**{"omega": self.users, **current, **self.extras, **changes})

    def for_sum_rate(self) -> "Problem":
        """Return the problem of Remark 1, whose EE is the sum rate."""
        return self.replace(xi=0.0, p_c=0.0, p_s=1.0)

    def default_start(self) -> Array:
        """Equal power on all (K, M) entries, totalling min(p_max, circuit power / xi).

        It is then scaled down into the limits, if there are any.
        """
        shape = (self.n_users, self.n_beams)
        start = np.empty(shape)
        start.fill(self.default_total / start.size)  # np.full would release the GIL mid-batch.
        return self.rows.scaled_inside(start) if self.constrained else start


def _noise(noise: Any, users: int) -> Any:
    if isinstance(noise, str) or not np.iterable(noise):
        return number("noise", noise, positive=True)
    powers = per_item("noise", noise, users, "user")
    least = number("noise", powers.min(), positive=True)
    return least if least == powers.max() else powers


def share_omega(problem: Problem, array: Any) -> None:
    """Let `problem` give up its own copy of Ω for `array`, if that is the same, bit for bit.

    So thousands of problems take no more memory than the stack that they came from. Nothing may
    write to that stack afterwards.
    """
    own = problem.omega
    alike = isinstance(array, np.ndarray) and (array.shape, array.dtype) == (own.shape, own.dtype)
    if alike and array.flags.c_contiguous and array.tobytes() == own.tobytes():
        vars(problem)["omega"] = array.view()
        problem.omega.flags.writeable = False


def shaped_power(problem: Problem, power: ArrayLike, name: str = "power") -> Array:
    """Return a (K, M) float copy of `power`, whatever its values."""
    require_problem(problem)
    array = real_array(name, power)
    shape = (problem.n_users, problem.n_beams)
    if array.shape != shape:
        hint = "; transpose it" if array.shape == shape[::-1] else ""
        raise InputError(f"{name} must have shape (K, M) = {shape}, got {array.shape}{hint}")
    return array


def allocation(problem: Problem, power: ArrayLike, name: str = "power") -> Array:
    """Return a finite, non-negative (K, M) copy of `power`."""
    array = shaped_power(problem, power, name)
    require_non_negative(name, array)
    return array


def feasible_start(problem: Problem, start: ArrayLike | None) -> Array:
    """Return the default start, or a copy of `start` after checking that it is feasible."""
    if start is None:
        return problem.default_start()
    power = allocation(problem, start, "start")
    total = float(power.sum())
    if total > problem.p_max * (1 + _BUDGET_ROUNDING):
        raise InputError(
            f"start is infeasible: it totals {total:.10g} W, "
            f"over the budget p_max = {problem.p_max:.10g} W"
        )
    if problem.constrained:
        rows = problem.rows
        over = rows.load(power) - rows.bound * (1 + FEASIBLE)
        if over.max() > 0:
            raise InputError(f"start is infeasible: it exceeds {rows.labels[over.argmax()]}")
        return rows.scaled_inside(power)
    return power * (problem.p_max / total) if total > problem.p_max else power


def require_problem(problem: object) -> None:
    """Refuse anything but a Problem, such as a bare omega."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a beamee.Problem(omega, ...), got {type(problem).__name__}")
