"""The exposure study: claim counts as a function of distance and duration."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from ....common import DataError
from ...gam import GAM
from ...intervals import Z_95
from ..base_scores import base_scores
from ..portfolio import Portfolio, StudyResult, require_claims
from ..settings import ExposureSettings, StudySettings
from ..terms import (
    EXPOSURE_OFFSET,
    StudyTerm,
    column_terms,
    convergence_notes,
    formula,
    held_out_scores,
    smooth,
    term_table,
)
from .exposure_in_words import put_in_words
from .tariff import KM, YEARS, build_tariff

PAPER_MODELS = ("additive", "tensor", "banded")
FACTOR_KNOTS = 6
SURFACE_POINTS = 41

Models = dict[tuple[str, bool], GAM]
"""By name, and by whether the rating factors are in the model."""


@dataclass(frozen=True)
class ExposureResult(StudyResult):
    """The tariff tables hold expected claims; multiply by the average claim for a premium."""

    powers: pd.DataFrame
    models: pd.DataFrame
    base: pd.DataFrame
    terms: pd.DataFrame
    bands: pd.DataFrame
    observed: pd.DataFrame
    curves: pd.DataFrame
    surfaces: pd.DataFrame
    residuals: pd.DataFrame
    reference_claims: float
    tariff_distance: pd.DataFrame
    tariff_duration: pd.DataFrame
    tariff: pd.DataFrame
    tariff_falls: pd.DataFrame

    def metrics(self) -> dict[str, float]:
        powers = {f"power.{row.quantity}": row.power for row in self.powers.itertuples()}
        return super().metrics() | powers | {"reference_claims": self.reference_claims}


def study_exposure(portfolio: Portfolio, settings: StudySettings | None = None) -> ExposureResult:
    """Is risk proportional to time, or to distance? Test rows only score the models.

    Args:
        portfolio: Policy periods with the distance driven.
        settings: The `studies` section of the settings.

    Returns:
        The findings in words as `answer`, the `powers` of distance and duration, the `models` compared, and a
        `tariff` by distance and duration.

    Examples:
        >>> study_exposure(Portfolio(periods)).powers[["quantity", "power"]].round(1)
           quantity  power
        0  distance    0.5
        1      time    0.7
    """
    settings = settings or StudySettings()
    notes: list[str] = []
    rows = portfolio.with_distance(settings, notes)
    require_claims(rows[~rows["is_test"]], "training rows with a distance", notes)
    names = [name for name in portfolio.factors(settings) if name not in (KM, YEARS, settings.distance)]
    rows, factors = column_terms(rows, names, FACTOR_KNOTS, notes)
    rows["distance_band"] = _bands(rows, settings.exposure.bands_km)
    train, test = rows[~rows["is_test"]], rows[rows["is_test"]]
    if train[KM].nunique() < settings.exposure.distance_knots:
        raise DataError(f"The distance takes only {train[KM].nunique()} values. Check `studies.distance`.")
    if test.empty:
        notes.append("No row is held out, so there are no test scores or residuals; see `policies.test`.")

    fitted: Models = {}
    terms = []
    for extra in [[], factors] if factors else [[]]:
        for name, (own, offset) in _specifications(settings.exposure).items():
            fitted[name, bool(extra)] = model = GAM(formula(own + extra, offset)).fit(train)
            if name in PAPER_MODELS:
                terms.append(term_table(model, own + extra).assign(model=name, rating_factors=bool(extra)))

    tariff = build_tariff(fitted["additive", False], fitted["tensor", False], train, settings.exposure)
    powers, models = _powers(fitted, train), _comparison(fitted, test)
    return ExposureResult(
        answer=put_in_words(powers, models, tariff.falls),
        notes=notes + convergence_notes(models),
        rows=len(rows),
        claims=int(rows["claim_count"].sum()),
        powers=powers,
        models=models,
        base=base_scores(rows),
        terms=pd.concat(terms, ignore_index=True),
        bands=_effects(fitted, "banded", {"distance_band": None}),
        observed=_observed(train),
        curves=_effects(fitted, "additive", {name: _range(train[name], 100) for name in (KM, YEARS)}),
        surfaces=_surfaces(fitted, train, settings.exposure.bands_km),
        residuals=_residuals(fitted, test),
        reference_claims=tariff.reference,
        tariff_distance=tariff.distance,
        tariff_duration=tariff.duration,
        tariff=tariff.grid,
        tariff_falls=tariff.falls,
    )


def _specifications(settings: ExposureSettings) -> dict[str, tuple[list[StudyTerm], str | None]]:
    """The terms and offset of the paper's equations 1 to 3, and of three models that frame the question."""
    knots = f"k=c({settings.distance_knots}, {settings.duration_knots})"
    return {
        "time only": ([], EXPOSURE_OFFSET),
        "distance only": ([], f"offset(log({KM}))"),
        "power": (
            [StudyTerm("distance", "log(distance_yearly_km)"), StudyTerm("time", f"log({YEARS})")],
            None,
        ),
        "additive": ([smooth(KM, settings.distance_knots), smooth(YEARS, settings.duration_knots)], None),
        "tensor": ([StudyTerm(f"{KM} × {YEARS}", f"te({KM}, {YEARS}, bs='cr', {knots})")], None),
        "banded": ([StudyTerm("distance_band", "distance_band")], EXPOSURE_OFFSET),
    }


def _band_names(edges: tuple[float, ...]) -> list[str]:
    inner = [f"{low:,.0f} to {high:,.0f}" for low, high in pairwise(edges)]
    return [f"up to {edges[0]:,.0f}", *inner, f"over {edges[-1]:,.0f}"]


def _bands(rows: pd.DataFrame, edges: tuple[float, ...], like: pd.DataFrame | None = None) -> pd.Categorical:
    """Table 6, with the second band as reference. A band without a training claim joins its neighbour."""
    known = (rows if like is None else like).query("not is_test and claim_count > 0")
    used = np.unique(np.searchsorted(edges, known[KM]))
    bands = used[np.abs(np.searchsorted(edges, rows[KM])[:, None] - used).argmin(axis=1)]
    names = np.array(_band_names(edges))
    return pd.Categorical(names[bands], names[sorted(used, key=lambda band: band != 1)])


def _powers(fitted: Models, train: pd.DataFrame) -> pd.DataFrame:
    """Claims as (yearly distance)^a × time^b. A price by time has a = 0, by distance a = 1."""
    records = []
    for (name, with_factors), model in fitted.items():
        if name != "power":
            continue
        table = model.coefficients_.set_index("term")
        columns = {"distance": "distance_yearly_km", "time": YEARS}
        for (quantity, column), label in zip(columns.items(), model.labels_, strict=False):
            # Leap years alone do not make durations differ.
            varies = np.log(train[column]).std() > 0.01
            power, se = table.loc[label, ["estimate", "se"]] if varies else (np.nan, np.nan)
            p_value = 2 * stats.norm.sf(abs(power - 1) / se)
            records.append((with_factors, quantity, power, power - Z_95 * se, power + Z_95 * se, p_value))
    return pd.DataFrame(
        records, columns=["rating_factors", "quantity", "power", "lower", "upper", "p_power_is_1"]
    )


def _comparison(fitted: Models, test: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "model": name,
            "rating_factors": with_factors,
            "edf": model.edf_,
            "ubre": model.ubre_,
            "aic": model.aic_,
        }
        | {"converged": model.converged_}
        | {f"test_{score}": value for score, value in held_out_scores(model, test).items()}
        for (name, with_factors), model in fitted.items()
    )


def _effects(fitted: Models, wanted: str, variables: dict[str, np.ndarray | None]) -> pd.DataFrame:
    """Relativities of a model's first terms, at the given values or at their levels."""
    parts = []
    for (name, with_factors), model in fitted.items():
        if name != wanted:
            continue
        for (variable, values), label in zip(variables.items(), model.labels_, strict=False):
            effect = model.effect(label, at=None if values is None else pd.DataFrame({variable: values}))
            relativities = np.exp(effect[["effect", "lower", "upper"]]).rename(
                columns={"effect": "relativity"}
            )
            key = {"rating_factors": with_factors, "variable": variable, "value": effect[variable]}
            parts.append(pd.DataFrame({**key, **relativities}))
    return pd.concat(parts, ignore_index=True)


def _range(values: pd.Series, points: int) -> np.ndarray:
    return np.linspace(values.min(), values.quantile(0.995), points)


def _observed(train: pd.DataFrame) -> pd.DataFrame:
    """Figures 3 and 4: the mean number of claims by distance and by duration."""
    parts = []
    for variable, points in ((KM, 31), (YEARS, 11)):
        groups = train.groupby(np.searchsorted(_range(train[variable], points)[1:-1], train[variable]))
        means = groups.agg(value=(variable, "mean"), rows=(variable, "size"), claims=("claim_count", "mean"))
        parts.append(pd.DataFrame({"variable": variable, **means}))
    return pd.concat(parts, ignore_index=True)


def _surfaces(fitted: Models, train: pd.DataFrame, edges: tuple[float, ...]) -> pd.DataFrame:
    """Figures 7 to 13. `supported` is false where no policy drives that far a year."""
    axes = {name: _range(train[name], SURFACE_POINTS) for name in (KM, YEARS)}
    grid = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False).drop_duplicates()
    supported = grid[KM] / grid[YEARS] <= train["distance_yearly_km"].quantile(0.999)
    at = grid.assign(distance_band=_bands(grid, edges, like=train))
    parts = []
    for name in PAPER_MODELS:
        surface = (
            fitted[name, False].predict(at, se=True).rename(columns={"fit": "claims"}).set_index(grid.index)
        )
        parts.append(pd.DataFrame({"model": name, **grid, **surface, "supported": supported}))
    return pd.concat(parts, ignore_index=True)


def _residuals(fitted: Models, test: pd.DataFrame) -> pd.DataFrame:
    """Figure 14: the absolute residuals of test rows with 0, 1 and more claims."""
    quantiles = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
    records = []
    for count, rows in test.groupby(test["claim_count"].clip(upper=2).astype(int)):
        for name in PAPER_MODELS:
            errors = np.abs(rows["claim_count"] - fitted[name, False].predict(rows))
            claims = "2 or more" if count == 2 else str(count)
            records.append(
                (claims, name, len(rows), errors.mean(), *errors.quantile(list(quantiles.values())))
            )
    return pd.DataFrame(records, columns=["claims", "model", "rows", "mean", *quantiles])
