"""The bootstrap loop that every test, diagnostic and simulation goes through."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..fitting.linear import LinearFit, Refits
from ..fitting.model import Fit
from ..runtime import Array, batch_size, in_order
from .score import Flips, Score, groups_of
from .signs import Coins, Multiplier, Wild

#: Maps a batch of psi and its fits to a table with one row for each resample.
Statistic = Callable[[Any, Refits], Array]

_ANY_SEED = np.random.SeedSequence(0)


class Source(Protocol):
    """Where the signs of one fit come from. A resample takes `width` uniform draws."""

    width: int

    def sample(self, zero_residuals: str, coins: Array | None) -> Array:
        """The sample's own psi, as a batch of one."""

    def resample(
        self, uniforms: Array, rules: Sequence[str], coins: Array | None
    ) -> tuple[Sequence[Array | Flips], Refits]:
        """A batch of psi under each rule for zero residuals, and the batch's fits."""


class Measure(NamedTuple):
    """What to compute on each resample: one statistic for each quantile's fit.

    `grouped` says that the statistics take `Flips` as well as arrays, as `sums` does.
    """

    statistics: Sequence[Statistic]
    zero_residuals: str = "zero"
    calibration: str = "wild"
    grouped: bool = False


def clone(rng: np.random.Generator) -> np.random.Generator:
    """A generator that will draw the same numbers."""
    bits = type(rng.bit_generator)(_ANY_SEED)
    bits.state = rng.bit_generator.state
    return np.random.Generator(bits)


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A set of resamples, held as the generator's state so that it can be replayed."""

    fits: Sequence[Fit]
    n_resamples: int
    rng: np.random.Generator
    cluster: Array | None = None
    weights: Array | None = None

    def side_stream(self, purpose: int) -> np.random.Generator:
        """Random numbers for coins or directions, which leave the resamples alone."""
        return np.random.default_rng([purpose, *clone(self.rng).integers(2**63, size=2)])

    def sources(self, calibration: str) -> Sequence[Source]:
        """A source of signs for each quantile. All of them read the same draws."""
        if calibration == "score":
            return self._scores
        source = {"wild": Wild, "multiplier": Multiplier, "coins": Coins}[calibration]
        return [source(fit) for fit in self.fits]

    def observed_psi(self, zero_residuals: str, calibration: str = "wild") -> list[Array]:
        """The sample's psi at each quantile, as batches of one."""
        coins = self._coins(self.side_stream(0), 1) if zero_residuals == "random" else None
        return [source.sample(zero_residuals, coins) for source in self.sources(calibration)]

    def run(
        self, measures: Sequence[Measure], rng: np.random.Generator | None = None
    ) -> tuple[list[list[Array]], int]:
        """Return a table for each measure and quantile, and the unconverged refits.

        Row 0 of a table is the sample. Measures of one calibration share their resamples.
        Pass the generator that `self.rng` was copied from, to advance it.
        """
        tables: list[list[Array]] = [[] for _ in measures]
        unconverged = 0
        for calibration in dict.fromkeys(measure.calibration for measure in measures):
            places = [k for k, each in enumerate(measures) if each.calibration == calibration]
            alike = [measures[k] for k in places]
            parts = [[self._observed(measure) for measure in alike]]
            for part, failed in self._batches(alike, rng or clone(self.rng)):
                parts.append(part)
                unconverged += failed
            for k, batches in zip(places, zip(*parts, strict=True), strict=True):
                tables[k] = [np.concatenate(pieces) for pieces in zip(*batches, strict=True)]
            rng = None
        return tables, unconverged

    def _batches(
        self, measures: Sequence[Measure], stream: np.random.Generator
    ) -> Iterator[tuple[list[list[Array]], int]]:
        n, q = self.fits[0].observed.gradient.shape
        calibration, rules = measures[0].calibration, [m.zero_residuals for m in measures]
        sources = self.sources(calibration)
        grouped = calibration == "score" and all(m.grouped for m in measures)
        grouped |= calibration == "coins"
        # A user's function holds the interpreter, and need not be safe in threads.
        slow = calibration != "score" and not isinstance(self.fits[0], LinearFit)
        # What the cache holds, or else enough for a fast matrix product. Whole vectors.
        size = 8 * max(7500 // (n * q), math.ceil(32 / q))
        size = batch_size(n * q, 2**17) if slow else min(size, batch_size(n * q, 2**23))
        size = min(1024, batch_size(q * q, 2**24)) if grouped else size
        firsts = range(0, self.n_resamples, size)

        def draws() -> Iterator[tuple[Array, Array | None]]:
            tosses = self.side_stream(1) if "random" in rules else None
            for first in firsts:
                count = min(size, self.n_resamples - first)
                coins = None if tosses is None else self._coins(tosses, count)
                yield stream.random((count, sources[0].width)), coins

        def batch(draw: tuple[Array, Array | None]) -> tuple[list[list[Array]], int]:
            tables: list[list[Array]] = [[] for _ in measures]
            unconverged = 0
            for k, source in enumerate(sources):
                psis, refits = source.resample(draw[0], rules, draw[1])
                unconverged += refits.unconverged
                for table, measure, psi in zip(tables, measures, psis, strict=True):
                    psi = psi.rows() if isinstance(psi, Flips) and not grouped else psi
                    table.append(measure.statistics[k](psi, refits))
            return tables, unconverged

        threaded = not slow and not grouped and n * q >= 500
        return in_order(batch, draws(), len(firsts), "Resamples", threaded)

    @cached_property
    def _scores(self) -> list[Score]:
        groups = groups_of(self.cluster, len(self.fits[0].residuals), self.side_stream(10))
        return [Score(fit, groups, self.weights) for fit in self.fits]

    def _observed(self, measure: Measure) -> list[Array]:
        psis = self.observed_psi(measure.zero_residuals, measure.calibration)
        together = zip(measure.statistics, psis, self.fits, strict=True)
        return [statistic(psi, fit.observed) for statistic, psi, fit in together]

    def _coins(self, rng: np.random.Generator, count: int) -> Array:
        return rng.random((count, len(self.fits[0].residuals))) < 0.5
