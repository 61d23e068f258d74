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
    """A power allocation problem, which consists of a channel and the system's parameters.

    A base station with M antennas, and so M beams, serves K users with N antennas each. The task is
    to choose the (K, M) powers that maximise the energy efficiency (EE), while their total P stays
    within the budget `p_max`. The EE is the sum rate divided by the consumed power, which is ξ·P +
    M·Pc + Ps. `docs/problem.md` explains the model.

    The keyword-only arguments go beyond the paper, and `docs/guides/constraints.md` describes them.
    For `weights`, `min_rates`, `beam_max` and `user_max`, a single number applies to every user or
    beam.

    A problem cannot be changed after it is made. Use `Problem.replace` to get a changed copy.

    Args:
        omega: The coupling matrices Ω, which hold the mean power gain from each beam to each
            receive mode of each user, path loss included. Give a (K, N, M) array, or K arrays of
            shape (N_k, M) if the users have different numbers of antennas.
        p_max: The budget Pmax for the total transmit power, in watts.
        noise: The noise power in watts, as one number or as one number for each user. The default
            is the paper's −105 dBm.
        xi: The amplifier inefficiency ξ, which is the power drawn for each watt that is sent.
        p_c: The circuit power Pc of each base-station antenna, in watts.
        p_s: The static power Ps, in watts.
        weights: The (K,) factors by which the users' rates are multiplied in the objective.
        min_rates: The (K,) rate floors. Each user must get at least this rate, in bit/s/Hz.
        beam_max: The (M,) caps on the total power of each beam, in watts. Infinity means no cap.
        user_max: The (K,) caps on the total power of each user, in watts. Infinity means no cap.
        limits: Further linear constraints, as a list of pairs `(a, b)`. Each pair requires
            `sum(a * power) <= b`, where the non-negative array `a` is broadcast to (K, M).

    Attributes:
        omega: A read-only (K, N, M) copy of Ω, where N is the largest N_k. The matrix of a user
            with fewer antennas is padded with rows of zeros, which change no rate.
        n_rx: The number of antennas N_k of each user, as a tuple.

    Examples:
        This problem has two users with one antenna each, and three beams.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega, p_max=0.1)
        >>> problem.dimensions
        'K=2, N=1, M=3'
        >>> problem.circuit_power  # 3 antennas at 1 W each, plus 10 W
        13.0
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
        """The number of users, K."""
        return self.omega.shape[0]

    @property
    def n_beams(self) -> int:
        """The number of beams, M, which is also the number of base-station antennas."""
        return self.omega.shape[2]

    @property
    def dimensions(self) -> str:
        """The sizes K, N and M as text."""
        return dimensions(self.n_rx, self.n_beams)

    @property
    def users(self) -> list[Array]:
        """A list of the K coupling matrices, each of shape (N_k, M) and without padding."""
        return [matrix[:n] for matrix, n in zip(self.omega, self.n_rx, strict=True)]

    @property
    def circuit_power(self) -> float:
        """The power M·Pc + Ps that is consumed even when nothing is sent, in watts."""
        return self.n_beams * self.p_c + self.p_s

    @property
    def default_total(self) -> float:
        """Transmit power of the default start, W."""
        return min(self.p_max, self.circuit_power / self.xi) if self.xi else self.p_max

    def replace(self, **changes: Any) -> "Problem":
        """Make a copy of this problem in which some arguments are changed.

        Args:
            changes: New values for any of the arguments of `Problem`.

        Returns:
            A new `Problem`. The original stays as it is.

        Examples:
            >>> import beamee
            >>> problem = beamee.Problem([[[1e-12]]], p_max=1.0)
            >>> problem.replace(p_max=10.0).p_max, problem.p_max
            (10.0, 1.0)
        """
        current = {name: getattr(self, name) for name in PARAMETERS}
        return Problem(**{"omega": self.users, **current, **self.extras, **changes})

    def for_sum_rate(self) -> "Problem":
        """Make the problem of maximising the sum rate, as in the paper's Remark 1.

        Returns:
            A new `Problem` with ξ = 0, Pc = 0 and Ps = 1 W. Its consumed power is always 1 W, so
            its EE equals its sum rate.

        Examples:
            The best EE leaves most of this budget unused, while the best sum rate uses all of it.

            >>> import beamee
            >>> problem = beamee.Problem([[[1e-12]]], p_max=10.0)
            >>> round(beamee.solve(problem).total_power, 2)
            0.95
            >>> round(beamee.solve(problem.for_sum_rate()).total_power, 2)
            10.0
        """
        return self.replace(xi=0.0, p_c=0.0, p_s=1.0)

    def default_start(self) -> Array:
        """Make the allocation that the solvers start from, unless they are given another.

        Every user gets the same power on every beam. The total is the smaller of the budget and
        (M·Pc + Ps)/ξ. If the problem has caps or limits, the powers are scaled down to meet them.

        Returns:
            The (K, M) powers, in watts.

        Examples:
            >>> import beamee
            >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
            >>> print(beamee.Problem(omega, p_max=0.6).default_start())
            [[0.1 0.1 0.1]
             [0.1 0.1 0.1]]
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
