"""The tests, each as a choice of statistics for the one engine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..fitting.linear import Refits
from ..inputs.options import check_choice, check_count, check_flag
from ..messages import InputError, Part
from ..resample.engine import Bootstrap, Measure, Statistic
from ..resample.pvalues import across_quantiles, combined, pvalue
from ..runtime import Array
from .directions import RandomDirections
from .eigenvalue import ExactWeights, Weights, statistic
from .neighbours import Neighbours
from .omnibus import Omnibus, total_evidence
from .shapes import PARTS
from .terms import Terms, standardized
from .weights import angle_weights, orthant_weights

MAX_EXACT_ROWS = 5000
DEFAULT_DIRECTIONS = 256
MAX_DIRECTION_BYTES = 10**9
ANY_MISFIT = "any misfit"
ADAPTIVE_PARTS = (
    "a smooth departure in any direction",
    "nearby rows that share a sign",
    "a bend in one of the model's covariates",
    "a trend or a bend in any covariate",
    "a product of two covariates",
)


@dataclass(frozen=True)
class Method:
    """The options of `lack_of_fit` that choose a test, with the same names."""

    method: str = "projection"
    calibration: str | None = None
    standardize: bool | None = None
    zero_residuals: str = "zero"
    n_directions: int | None = None

    def __post_init__(self) -> None:
        if self.calibration is None:
            scored = self.method == "omnibus" and self.zero_residuals == "zero"
            object.__setattr__(self, "calibration", "score" if scored else "wild")
        check_choice("method", self.method, ("projection", "he_zhu", "adaptive", "omnibus"))
        check_choice("calibration", self.calibration, ("wild", "multiplier", "score"))
        check_choice("zero_residuals", self.zero_residuals, ("zero", "negative", "random"))
        if self.standardize is not None:
            check_flag("standardize", self.standardize)
        if self.n_directions is not None:
            check_count("n_directions", self.n_directions, 10**6)
        method, calibration = ("method", self.method), ("calibration", self.calibration)
        if self.calibration == "multiplier" and self.method != "he_zhu":
            raise _unwanted("calibration", calibration, " is for ", ("method", "he_zhu"))
        if self.calibration == "score" and self.zero_residuals != "zero":
            raise _unwanted("zero_residuals", calibration, " solves for the signs on the fit")
        if self.method in ("adaptive", "omnibus") and self.standardize not in (None, True):
            raise _unwanted("standardize", method, " is always free of units")
        if self.method in ("he_zhu", "omnibus") and self.n_directions is not None:
            raise _unwanted("n_directions", method, " has no random directions")

    @property
    def free_of_units(self) -> bool:
        return (
            bool(self.standardize)
            or self.method in ("adaptive", "omnibus")
            or self.calibration == "multiplier"
        )

    def combine(self, table: Array) -> Array:
        """One statistic from the table of one quantile."""
        return total_evidence(table) if self.method == "omnibus" else combined(table)

    def parts(self, tables: Sequence[Array]) -> dict[str, float]:
        """The p-value of each part over all the quantiles, if the test has several."""
        names = {"omnibus": PARTS, "adaptive": ADAPTIVE_PARTS}.get(self.method, ())
        found = {}
        for k, name in enumerate(names):
            if columns := [table[:, [k]] for table in tables if np.isfinite(table[0, k])]:
                found[name] = pvalue(overall(columns))
        return found

    def directions(self, n: int) -> int | None:
        """How many random directions n rows get. None means exact weights."""
        if self.method == "omnibus" or (self.n_directions is None and n <= MAX_EXACT_ROWS):
            return None
        if self.method == "he_zhu":
            raise InputError(
                "method",
                ("method", "he_zhu"),
                f" holds an n × n matrix, and its limit is {MAX_EXACT_ROWS:,} rows, not "
                f"{n:,}. Use ",
                ("method", "projection"),
                ".",
            )
        count = int(self.n_directions or DEFAULT_DIRECTIONS)
        # A row takes one byte for each direction, and four for each adaptive wave.
        limit = MAX_DIRECTION_BYTES // (n * (5 if self.method == "adaptive" else 1))
        if count > limit:
            raise InputError(
                "n_directions",
                f"{count:,} directions pass the limit for {n:,} rows. Pass ",
                ("n_directions", limit),
                " or fewer.",
            )
        return count


@dataclass(frozen=True)
class Exact(Method):
    """The test of `check_predictions`. Its coins are not on offer for a fitted model."""

    method: str = "omnibus"
    calibration: str | None = "coins"

    def __post_init__(self) -> None:
        pass


def _unwanted(argument: str, *reason: Part) -> InputError:
    return InputError(argument, *reason, ". Leave ", (argument,), " out.")


def measures(
    methods: Sequence[Method],
    covariates: Array,
    bootstrap: Bootstrap,
    variables: Array | None = None,
) -> list[Measure]:
    """What the engine computes for each method. Methods share the weights they can.

    The omnibus test looks along `variables`, if they differ from the covariates.
    """

    @cache
    def weights(orthants: bool, scaled: bool, directions: int | None) -> Weights:
        if orthants:
            return ExactWeights(orthant_weights(covariates))
        x = standardized(covariates) if scaled else covariates
        if directions is None:
            return ExactWeights(angle_weights(x))
        return RandomDirections(x, directions, bootstrap.side_stream(2))

    def measure(method: Method) -> Measure:
        directions = method.directions(len(covariates))
        key = method.method == "he_zhu", method.free_of_units, directions
        statistics: list[Statistic]
        if method.method == "omnibus":
            along = covariates if variables is None else variables
            statistics = [Omnibus(along, bootstrap, k) for k in range(len(bootstrap.fits))]
        elif method.method == "adaptive":
            terms = [Terms(covariates, fit.observed.orthonormal) for fit in bootstrap.fits]
            near = Neighbours(terms[0].z, directions, bootstrap.side_stream(3))
            statistics = [partial(_adaptive, weights(*key), near, each) for each in terms]
        else:
            one = partial(_eigenvalue, weights(*key), method.free_of_units)
            statistics = [one] * len(bootstrap.fits)
        grouped = method.method == "projection" and directions is not None
        grouped |= method.method == "omnibus"
        return Measure(statistics, method.zero_residuals, str(method.calibration), grouped)

    return [measure(method) for method in methods]


def overall(tables: Sequence[Array], combine: Callable[[Array], Array] = combined) -> Array:
    """Reduce a measure's tables to the test's one statistic, in the sample and resamples."""
    columns = [combine(table) for table in tables]
    return columns[0] if len(tables) == 1 else across_quantiles(np.column_stack(columns))[0]


def _eigenvalue(weights: Weights, orthonormal: bool, psi: Array, fits: Refits) -> Array:
    return statistic(psi, fits.orthonormal if orthonormal else fits.gradient, weights)[:, None]


def _adaptive(
    weights: Weights, near: Neighbours, terms: Terms, psi: Array, fits: Refits
) -> Array:
    """The five parts: projection, neighbours, own term, single term and product."""
    families = [terms.is_single & terms.is_own, terms.is_single, ~terms.is_single]
    left = terms.unexplained(psi)
    return np.column_stack(
        [
            statistic(psi, fits.orthonormal, weights),
            near.agreement(left),
            terms.largest(left, families),
        ]
    )
