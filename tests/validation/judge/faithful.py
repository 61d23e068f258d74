"""Algorithms 2 to 5 as a reader of the paper writes them, sharing no code with ours.

With no arguments the code is right, in the frozen variant. Each argument is a choice that such a
reader makes, and some of the choices are the paper's own failures.
"""

from dataclasses import dataclass

import numpy as np

LN2 = np.log(2)


@dataclass
class Reader:
    problem: object
    de_threshold: float = 1e-11  # on the absolute change in Φ̃
    de_start: float = 1.0
    trace: str = "new"  # its Φ̃ is the "new" or the "old" one of the last pass; or it uses "phi"
    log2: bool = False  # The logarithms are in bits, and nothing else is changed.
    refresh: bool = False  # Γ and Γ̃ are computed anew before each round.
    damping: float = 0.0  # the share of the old powers that a round keeps
    eta_from: str = "step"  # or "true DE", "true EE" or "anchor"
    order: str = "entry"  # or "users" or "all": what is updated at once
    raw_newton: bool = False
    rounds: int = 300  # for each price, at most
    threshold: float = 1e-8  # on η, and on the total power over the budget
    cap: int = 60  # on the number of prices
    mu_max: float | None = None

    def k_bar(self, power):
        others = np.maximum(power.sum(axis=0) - power, 0)
        return self.problem.noise + np.einsum("knm,km->kn", self.problem.omega, others)

    def algorithm2(self, power):
        omega, k_bar = self.problem.omega, self.k_bar(power)
        new = np.full(k_bar.shape, self.de_start)
        for _ in range(20_000):
            gamma = np.einsum("knm,kn->km", omega, 1 / (new * k_bar))
            gamma_tilde = np.einsum("knm,km->kn", omega, power / (1 + gamma * power))
            old, new = new, 1 + gamma_tilde / k_bar
            if np.abs(new - old).max() <= self.de_threshold:
                break
        inside = {"new": new, "old": old, "phi": 1 + gamma * power}[self.trace]
        return gamma, gamma_tilde, (1 - 1 / inside).sum(axis=1)

    def log(self, x):
        return (np.log2 if self.log2 else np.log)(x).sum(axis=1)

    def r_plus(self, power, de):
        return self.log(1 + de[0] * power) + self.log(de[1] + self.k_bar(power)) - de[2]

    def consumed(self, power):
        return self.problem.xi * power.sum() + self.problem.circuit_power

    def rates(self, power):
        return self.r_plus(power, self.algorithm2(power)) - self.log(self.k_bar(power))

    def formulas(self, power):
        """Take `power` as the anchor, and return its stages."""
        self.anchor, self.de = power, self.algorithm2(power)
        seen = np.einsum("knm,kn->km", self.problem.omega, 1 / self.k_bar(power))
        self.delta = np.maximum(seen.sum(axis=0) - seen, 0)
        rates = self.rates(power) / (1 if self.log2 else LN2)
        return {
            "k_bar": self.k_bar(power),
            "gamma": self.de[0],
            "gamma_tilde": self.de[1],
            "rates": rates,
            "ee": rates.sum() / self.consumed(power),
            "delta": self.delta,
        }

    def eta(self, power):
        if self.eta_from == "true EE":
            return self.rates(power).sum() / self.consumed(power)
        de = self.algorithm2(power) if self.refresh or self.eta_from == "true DE" else self.de
        r_plus = self.r_plus(self.anchor if self.eta_from == "anchor" else power, de)
        tangent = self.log(self.k_bar(self.anchor)).sum() + np.vdot(self.delta, power - self.anchor)
        return (r_plus.sum() - tangent) / self.consumed(power)

    def newton(self, x, gamma, pairs, cost):
        for _ in range(40):
            terms = [gamma / (1 + gamma * x), *(r / (rest + r * x) for r, rest in pairs)]
            before, x = x, x + (sum(terms) - cost) / sum(term * term for term in terms)
            x = x if self.raw_newton else max(x, 0.0)
            if abs(x - before) <= 1e-10 * abs(x) or abs(x) > 1e30:
                break
        return max(x, 0.0)

    def one_round(self, power, price):
        omega = self.problem.omega
        gamma, gamma_tilde, _ = self.algorithm2(power) if self.refresh else self.de
        new = power.copy()
        for k, m in np.ndindex(power.shape):
            if self.order == "users":
                load = gamma_tilde + self.k_bar(np.vstack([power[:k], new[k], power[k + 1 :]]))
            elif self.order == "entry" or k == m == 0:
                load = gamma_tilde + self.k_bar(new)
            others = np.arange(len(power)) != k
            r = omega[others, :, m].ravel()
            rest = load[others].ravel() - r * power[k, m]
            pairs = list(zip(r.tolist(), rest.tolist(), strict=True))
            cost = float(self.delta[k, m] + price)
            new[k, m] = self.newton(float(power[k, m]), float(gamma[k, m]), pairs, cost)
        return new

    def fill(self, power, price):
        for _ in range(self.rounds):
            before, power = power, self.one_round(power, price)
            power = power + self.damping * (before - power)
            if np.abs(power - before).sum() <= 1e-7 * power.sum():
                break
        return power

    def f6(self):
        power = self.fill(self.anchor, self.problem.xi * self.eta(self.anchor))
        return power if power.sum() <= self.problem.p_max else self.p2()

    def p1(self):
        power, eta = self.anchor, self.eta(self.anchor)
        for _ in range(self.cap):
            power = self.fill(power, self.problem.xi * eta)
            before, eta = eta, max(self.eta(power), 1e-3 * eta)
            if abs(eta - before) <= self.threshold:
                break
        return power

    def p2(self):
        problem, power = self.problem, self.anchor
        heard = np.einsum("knm,kn->km", problem.omega, 1 / (self.de[1] + problem.noise))
        printed = (self.de[0] + heard.sum(axis=0) - heard - self.delta).max()
        low, high = 0.0, self.mu_max or printed
        for _ in range(self.cap):
            mu = (low + high) / 2
            power = self.fill(power, mu)
            low, high = (low, mu) if power.sum() < problem.p_max else (mu, high)
            if abs(power.sum() / problem.p_max - 1) <= self.threshold:
                break
        return power

    def next_power(self):
        power = self.p1()
        return power if power.sum() <= self.problem.p_max else self.p2()
