"""Unpenalised log-link GLMs with an offset."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from .formula import Formula, FormulaTerm, term_column
from .response import UpdateResponse
from .tables import Values


def fit_glm(columns: np.ndarray, response: UpdateResponse) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and standard errors, the intercept first. `columns` has one row per variable."""
    from glum import GeneralizedLinearRegressor

    centre, spread = columns.mean(axis=1), columns.std(axis=1)
    glm = GeneralizedLinearRegressor(
        family=response.family, link="log", alpha=0, solver="irls-ls", gradient_tol=1e-7
    )
    # As a ratio to the baseline the response has no unit, so the tolerance means the same in any currency.
    weight = response.weight * (response.baseline if response.family == "poisson" else 1)
    ratio = response.observed / response.baseline
    with threadpool_limits(1):  # threads add up in any order, and a rerun must give the very same premiums
        glm.fit((columns.T - centre) / spread, ratio, sample_weight=weight)
    slopes = glm.coef_ / spread
    estimates = np.concatenate([[glm.intercept_ - slopes @ centre], slopes])

    design = np.vstack([np.ones(len(ratio)), columns])
    fitted = np.exp(estimates @ design)
    if response.family == "poisson":
        information = weight * fitted
    else:
        dispersion = weight @ (ratio / fitted - 1) ** 2 / (len(ratio) - len(estimates))
        information = weight / dispersion
    covariance = np.linalg.pinv((design * information) @ design.T, hermitian=True)
    return estimates, np.sqrt(np.abs(np.diag(covariance)))


def fit_formula(terms: Sequence[tuple[str, ...]], centred: Values, response: UpdateResponse) -> Formula:
    """The update on these terms, with the intercept at which predicted and observed totals agree."""
    columns = np.array([term_column(term, centred) for term in terms])
    estimates, errors = fit_glm(columns, response)
    relative = np.exp(estimates[1:] @ columns)
    # A Poisson fit is balanced already; a gamma fit with a log link is not.
    level = response.balance(relative)
    return Formula(
        intercept=np.log(level),
        terms=tuple(
            FormulaTerm(features=term, coefficient=estimate, std_error=error)
            for term, estimate, error in zip(terms, estimates[1:], errors[1:], strict=True)
        ),
        lowest=level * relative.min(),
        highest=level * relative.max(),
    )


def independent_terms(terms: Sequence[tuple[str, ...]], centred: Values) -> list[tuple[str, ...]]:
    """The terms, in order, without those that are constant or a linear mix of earlier ones."""
    kept = []
    basis: list[np.ndarray] = []
    for term in terms:
        column = term_column(term, centred)
        rest = column - column.mean()
        for direction in basis:
            rest = rest - direction * (direction @ rest)
        if (length := np.linalg.norm(rest)) > 1e-5 * np.linalg.norm(column):
            kept.append(term)
            basis.append(rest / length)
    return kept
