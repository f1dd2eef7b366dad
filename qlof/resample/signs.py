"""From uniform draws to the signs psi, by the wild or multiplier bootstrap, or by coins.

Every quantile reads the same uniform for a row, which gives the signs the covariance
across quantiles that the true ones have.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitting.linear import Refits
from ..fitting.model import Fit
from ..runtime import Array


class Wild:
    """The paper's source of signs: new responses around the fit, each refitted."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.width = fit, len(fit.residuals)

    def sample(self, zero_residuals: str, coins: Array | None) -> Array:
        return psi_of(self.fit.observed.signs, self.fit.tau, zero_residuals, coins)

    def resample(
        self, uniforms: Array, rules: Sequence[str], coins: Array | None
    ) -> tuple[list[Array], Refits]:
        fit = self.fit
        refits = fit.refit(wild_errors(uniforms, fit.residuals, fit.tau))
        return [psi_of(refits.signs, fit.tau, rule, coins) for rule in rules], refits


class Coins(Wild):
    """The signs of right predictions: independent coins, with chance tau of a minus."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.width = fit, 1

    def resample(
        self, uniforms: Array, rules: Sequence[str], coins: Array | None
    ) -> tuple[list[Any], Refits]:
        seed = int(uniforms[0, 0] * 2**53)
        tosses = Tosses(seed, self.fit.tau, (len(uniforms), len(self.fit.residuals)))
        return [tosses] * len(rules), self.fit.observed


@dataclass(frozen=True)
class Tosses:
    """A batch of psi that is drawn as `sums` asks for it, the same however it is cut."""

    seed: int
    tau: float
    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, where: tuple[slice, slice]) -> Array:
        first, last, _ = where[1].indices(self.shape[1])
        rng = np.random.Generator(np.random.PCG64(self.seed).advance(first * len(self)))
        return (self.tau - (rng.random((last - first, len(self))) < self.tau)).T[where[0]]


class Multiplier(Wild):
    """He and Zhu's source of signs, which refits nothing."""

    def resample(
        self, uniforms: Array, rules: Sequence[str], coins: Array | None
    ) -> tuple[list[Array], Refits]:
        observed = self.fit.observed
        return [multiplier_psi(uniforms, observed.orthonormal, self.fit.tau)] * len(
            rules
        ), observed


def wild_errors(uniforms: Array, residuals: Array, tau: float) -> Array:
    """w|r|, where w is -2 tau with probability tau, and otherwise 2(1 - tau)."""
    errors = (uniforms >= tau).astype(float)
    errors -= tau
    errors *= 2 * np.abs(residuals)
    return errors


def psi_of(signs: Array, tau: float, zero_residuals: str, coins: Array | None) -> Array:
    """tau above the fit, tau - 1 below it, and on it what `zero_residuals` says."""
    psi = signs.astype(float)
    psi.clip(tau - 1, tau, out=psi)
    if zero_residuals != "zero":
        on_fit = np.flatnonzero(signs == 0)
        psi.put(on_fit, tau - 1)
        if zero_residuals == "random" and coins is not None:
            psi.put(on_fit[coins.take(on_fit)], tau)
    return psi


def multiplier_psi(uniforms: Array, orthonormal: Array, tau: float) -> Array:
    """He and Zhu's multipliers, less their projection on the gradient.

    Their process, the sum of w_j (1{X_j <= t} I - S(t)) g_j, is the usual marked process
    with this residual in place of psi.
    """
    edges = [tau / 2, tau, (1 + tau) / 2]
    w = np.array([tau - 1, 1 - tau, -tau, tau])[np.digitize(uniforms, edges)]
    return w - (w @ orthonormal) @ orthonormal.T / len(orthonormal)
