"""Fit the null model to clean inputs, and say in the user's terms what stands in the way."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..inputs.columns import listed
from ..inputs.record import Inputs
from ..messages import InputError
from ..runtime import Array
from .linear import CollinearError, Design, LinearFit, constant_column, middle
from .nonlinear import Curve, Nonlinear, NonlinearFit

Fit = LinearFit | NonlinearFit

MAX_PARAMETERS = 500


def fit_linear(
    inputs: Inputs, taus: list[float], intercept: bool
) -> tuple[list[Fit], list[str]]:
    """The fits, and the names of their parameters."""
    x, names = inputs.x.values, inputs.x.names
    if intercept and constant_column(x) is None:
        x, names = np.column_stack([np.ones(len(x)), x]), ["Intercept", *names]
    _check_parameters(len(x), len(names))
    try:
        design = Design(x)
    except CollinearError as error:
        if len(names) > len(inputs.x.names) and error.columns[0] == 0:
            return fit_linear(inputs, taus, False)  # A full set of dummies is a constant.
        raise InputError(
            inputs.x.argument,
            f"Collinear columns in {inputs.x.argument}: "
            f"{listed([names[k] for k in error.columns])}. Remove {names[error.columns[-1]]}.",
        ) from None
    if inputs.weights is None:
        return _fit_each(design.fit, inputs, taus), names
    return _fit_each(_weighted(design, inputs.weights), inputs, taus), names


def _weighted(design: Design, weights: Array) -> Callable[[Array, float], Fit]:
    """A weight multiplies its row's loss, as it would the row and its response."""
    try:
        scaled = Design(weights[:, None] * design.shifted)
    except CollinearError:
        raise InputError(
            "weights",
            ("weights",),
            " are so unequal that the rows which count cannot determine the model. Trim the "
            "largest ones, or use a smaller model.",
        ) from None

    def fit(y: Array, tau: float) -> Fit:
        level = 0.0 if design.constant is None else middle(y)
        basis = scaled.fit(weights * (y - level), tau).basis
        return design.through(basis, y, tau)

    return fit


def fit_nonlinear(
    inputs: Inputs, taus: list[float], model: Nonlinear, x: Any
) -> tuple[list[Fit], list[str]]:
    """`x` is the argument as given, whose form the model's function expects."""
    values = inputs.x.values
    if isinstance(x, pd.DataFrame):
        x = pd.DataFrame(values, index=inputs.y.index, columns=x.columns)
    elif x is not None:
        x = values[:, 0] if np.ndim(x) == 1 else values
    _check_parameters(len(values), np.size(model.start))
    names = [f"theta[{k}]" for k in range(np.size(model.start))]
    return _fit_each(Curve(model, x, len(values), inputs.weights).fit, inputs, taus), names


def _check_parameters(n: int, q: int) -> None:
    if q == 0:
        raise InputError("x", "The model has no parameters. Give it a column or a constant.")
    if n <= q:
        raise InputError(
            "x",
            f"No more rows ({n}) than parameters ({q}). Use a smaller model; ",
            ("covariates",),
            " takes the columns that only the alternative needs.",
        )
    if q > MAX_PARAMETERS:
        raise InputError(
            "x", f"The model has {q:,} parameters, past the limit of {MAX_PARAMETERS}."
        )


def _fit_each(
    fit_one: Callable[[Array, float], Fit], inputs: Inputs, taus: list[float]
) -> list[Fit]:
    y = inputs.y.values[:, 0]
    fits: list[Fit] = [fit_one(y, tau) for tau in taus]
    for fit in fits:
        if (np.abs(fit.residuals) <= 1e-12 * np.abs(y - middle(y)).mean()).all():
            raise InputError(
                "y",
                f"A perfect fit: {inputs.y.names[0]} is constant, or an exact function of "
                f"{listed(inputs.x.names) or 'the model'}. With no residuals there is nothing "
                "to test. Check that the response is not among the model's columns.",
            )
    return fits
