"""From policy periods and their baselines to a chosen, fitted and measured update."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ...common import DataError, Mapper, SettingsError, listing, suggest
from .candidates import Candidates, as_terms
from .columns import has_telematics, numbers, ratio_name
from .formula import Formula
from .gains import measure_gains
from .glm import fit_formula, independent_terms
from .model import Update
from .results import ResponseName, SelectionEffect, Split, Stability, UpdateResult, Worth
from .selection_effect import selection_effect
from .settings import UpdateSettings
from .smooth.method import SmoothMethod
from .stability import select_terms
from .tables import Tables
from .targets import Target, read_targets
from .totals import totals_warning, undeclared_totals

MIN_CLAIMANTS = 30
"""Policyholders with a claim that a fit needs; a half-sample then has about three in each fold."""
MIN_CLAIMS_TO_MEASURE = 5
MOST_LONE_TABLES = 5


def fit_update(
    periods: pd.DataFrame,
    baselines: pd.DataFrame,
    telematics: Sequence[str],
    settings: UpdateSettings | None = None,
    *,
    rating_factors: Sequence[str] | None = None,
    seed: int = 0,
    spread: Mapper = map,
    mapper: Mapper | None = None,
) -> UpdateResult:
    """Choose the terms, fit them on the training rows, and measure the gain on training and test rows.

    Args:
        periods: Rows shaped like the table policy_periods.
        baselines: The same rows, with `oof_frequency` (per year) and, for a severity update, `oof_severity`:
            predictions that did not see the row's own claims.
        telematics: The driving columns to choose from.
        settings: The `update` section of the settings.
        rating_factors: What the smooth method controls for. By default, the columns that explain the
            baseline.
        seed: Decides the half-samples and the resamples.
        spread: A stand-in for `map`, to run the repeated fits elsewhere.
        mapper: Another name for `spread`.

    Returns:
        The `model` that gives the factors, its `worth` on training and test rows, and `notes`.

    Examples:
        >>> from roadrate.models.update.settings import UpdateSettings
        >>> baselines = pd.DataFrame({"oof_frequency": 0.3}, periods.index)
        >>> settings = UpdateSettings(features=["distance_yearly_km"], repeats=0)
        >>> result = fit_update(periods, baselines, ["distance_yearly_km"], settings)
        >>> result.model.factor(pd.DataFrame({"distance_yearly_km": [5_000, 20_000]})).round(2)
        array([0.69, 1.53])
    """
    fitting = _Fitting(periods, settings or UpdateSettings(), seed, mapper or spread)
    targets = list(read_targets(periods, baselines, fitting.settings))
    if fitting.has_device.any() and targets:
        return fitting.run(targets, telematics, rating_factors)
    why = "There are no claims to learn from" if fitting.has_device.any() else "No policy has telematics data"
    return UpdateResult(
        notes=[f"{why}, so every factor is 1."], model=fitting.blank, method=fitting.settings.method
    )


class _Fitting:
    def __init__(self, periods: pd.DataFrame, settings: UpdateSettings, seed: int, spread: Mapper) -> None:
        self.periods, self.settings, self.seed, self.spread = periods, settings, seed, spread
        self.blank = Update(full_share=settings.full_share, thin_share=settings.thin_share)
        self.has_device = has_telematics(periods)
        self.is_test = (
            periods["is_test"].to_numpy(dtype=bool) if "is_test" in periods else np.zeros(len(periods), bool)
        )
        holders = periods["policyholder_id"] if "policyholder_id" in periods else np.arange(len(periods))
        self.groups = pd.factorize(holders, sort=True)[0]
        self.notes: list[str] = []
        self.stability: dict[ResponseName, Stability] = {}
        self.fitted = self._fitted_rows()

    def run(
        self, targets: list[Target], telematics: Sequence[str], rating_factors: Sequence[str] | None
    ) -> UpdateResult:
        self.candidates = Candidates.learn(self.periods, self.fitted, telematics, self.settings)
        self.notes += self.candidates.notes
        totals = undeclared_totals(self.periods, self.candidates.values, self.fitted, self.settings)
        self.notes += [totals_warning(totals)] if totals else []
        self.smooth, most = None, self.settings.max_pair_features
        if self.settings.method == "smooth":
            self.smooth = SmoothMethod(self.periods, self.candidates, self.settings, self.notes)
            self.smooth.control_for(rating_factors, targets[0], telematics)
        elif self.settings.repeats and self.settings.pairs and len(self.candidates.selectable) > most:
            self.notes.append(
                f"Only the {most} strongest features formed pairs ('update.max_pair_features')."
            )
        if self.settings.severity_features and len(targets) == 1:
            self.notes.append("There are no claim amounts, so 'update.severity_features' is not used.")
        model = self._assemble({target.name: self._formula(target) for target in targets})
        return UpdateResult(
            model=model,
            method=self.settings.method,
            rating_factors=self.smooth.rating_factors if self.smooth else [],
            signs=self.smooth.signs if self.smooth else {},
            undeclared_totals=totals,
            named=self.settings.features is not None,
            telematics_rows=self.has_device.sum(),
            thin_rows=model.is_thin(self.periods).sum(),
            fitted_rows=self.fitted.sum(),
            candidates=self.candidates.selectable,
            stability=self.stability,
            worth=[worth for target in targets for worth in self._worth(target, model)],
            selection_effect=self._selection_effect(targets[0]),
            notes=self.notes,
        )

    def _fitted_rows(self) -> np.ndarray:
        """Thin rows stay out, since their noisy features would flatten the slopes, unless most are thin."""
        seen = (self.blank.observed(self.periods) > 0) & ~self.is_test
        solid = seen & ~self.blank.is_thin(self.periods)
        if 2 * solid.sum() >= seen.sum():
            return solid
        self.notes.append(
            "Most devices observed only a small part of their period, so most factors are shrunk close to 1. "
            "If monitoring is meant to be short, set 'periods.monitoring_days' or 'update.full_share'."
        )
        return seen

    def _formula(self, target: Target) -> Formula | Tables | None:
        rows = np.flatnonzero(self.fitted & target.usable)
        response = target.response.take(rows)
        if (claimants := len(np.unique(self.groups[rows][response.observed > 0]))) < MIN_CLAIMANTS:
            self.notes.append(
                f"The {target.name} factor is 1: {claimants} training policyholders with telematics have "
                f"a claim to learn from, and {MIN_CLAIMANTS} are needed."
            )
            return None
        if self.smooth:
            return self.smooth.fit(target, rows, self.groups[rows])
        if self.settings.repeats and self.candidates.selectable:
            centred = self.candidates.at(rows, self.candidates.selectable)
            found = select_terms(centred, response, self.groups[rows], self.settings, self.seed, self.spread)
            self.stability[target.name] = found
        stable = self.stability[target.name].stable if target.name in self.stability else []
        wanted = stable if target.named is None else as_terms(target.named)
        centred = self.candidates.at(rows, {name for term in wanted for name in term})
        terms = independent_terms(wanted, centred)
        if repeated := [" × ".join(term) for term in wanted if term not in terms]:
            self.notes.append(
                f"Left out of the {target.name} update, as other terms say the same: {listing(repeated)}."
            )
        if len(terms) + 1 >= claimants:
            raise DataError(f"{claimants} claimants cannot fit {len(terms)} {target.name} terms. Name fewer.")
        return fit_formula(terms, centred, response) if terms else None

    def _assemble(self, formulas: dict[ResponseName, Formula | Tables | None]) -> Update:
        terms = [term for formula in formulas.values() if formula for term in formula.terms]
        known, heatmap = self.candidates.features, self.candidates.heatmap
        used = dict.fromkeys(name for term in terms for name in term.features if name in known)
        totals = tuple(name for name in used if name in self.settings.totals)
        compositions = {
            whole: parts
            for whole, parts in self.settings.compositions.items()
            if any(ratio_name(whole, part) in used for part in parts)
        }
        contents = {
            "format": 2 if totals or compositions or (self.smooth and terms) else 1,
            "features": tuple(known[name] for name in used),
            "heatmap": heatmap if heatmap and used.keys() & set(heatmap.names) else None,
            "totals": totals,
            "compositions": compositions,
        }
        return self.blank.model_copy(update=contents | formulas)

    def _lone_factors(self, target: Target, model: Update) -> dict[tuple[str, ...], np.ndarray]:
        """The level alone, and each term alone: refitted for a formula, and as it stands for tables."""
        formula, fitted = model.formulas[target.name], np.flatnonzero(self.fitted & target.usable)
        response = target.response.take(fitted)
        lone: dict[tuple[str, ...], np.ndarray] = {(): np.full(len(self.periods), response.balance())}
        if isinstance(formula, Tables):
            values = model.values(self.periods)
            for table in formula.terms[:MOST_LONE_TABLES]:
                relative = np.exp(table.score(values))
                lone[table.features] = response.balance(relative[fitted]) * relative
            return lone
        for term in formula.terms:
            alone = fit_formula([term.features], self.candidates.at(fitted, term.features), response)
            lone[term.features] = alone.factor(self.candidates.centred)
        return lone

    def _worth(self, target: Target, model: Update) -> Iterator[Worth]:
        if target.name not in model.formulas:
            return
        lone = self._lone_factors(target, model)
        credibility = model.credibility(self.periods)
        factor = (model.frequency_factor if target.name == "frequency" else model.severity_factor)(
            self.periods
        )
        splits: dict[Split, np.ndarray] = {"train": ~self.is_test, "test": self.is_test}
        for split, in_split in splits.items():
            rows = np.flatnonzero(in_split & self.has_device & target.usable)
            if target.response.take(rows).claims < MIN_CLAIMS_TO_MEASURE:
                self.notes.append(
                    f"The {split} rows have too few claims to measure the {target.name} update on."
                )
                continue
            yield measure_gains(
                target.response.take(rows),
                target.size[rows],
                self.groups[rows],
                factor[rows],
                {term: 1 + credibility[rows] * (values[rows] - 1) for term, values in lone.items()},
                name=target.name,
                split=split,
                replicates=self.settings.bootstrap,
                seed=self.seed,
            )

    def _selection_effect(self, target: Target) -> SelectionEffect | None:
        rows, name = target.usable & ~self.is_test, self.settings.selection_control
        if name is None:
            name, control = (
                "log baseline frequency",
                np.log(target.response.baseline[rows] / target.size[rows]),
            )
        elif name in self.periods:
            control = numbers(self.periods, name)[rows]
        else:
            known = suggest(name, self.periods.select_dtypes("number"))
            raise SettingsError(
                f"'update.selection_control' names '{name}', which policy_periods lacks. {known}"
            )
        return selection_effect(
            target.response.observed[rows], target.size[rows], self.has_device[rows], control, name
        )
