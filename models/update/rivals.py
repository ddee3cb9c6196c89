"""What the price charged gains on the test rows, beside the other method and an unconstrained XGBoost."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..baseline.encoding import Encoding
from ..folds import assign_folds
from .candidates import Candidates
from .columns import has_telematics
from .fit import MIN_CLAIMANTS, MIN_CLAIMS_TO_MEASURE, fit_update
from .gains import measure_gains
from .model import Update
from .results import Contender, Gain, UpdateResult
from .settings import UpdateSettings
from .targets import Target, read_targets

RIVAL_REPEATS = 20
"""Half-samples for the paper's method where it is only the comparison."""
DEPTHS, MOST_TREES, PATIENCE, VALIDATION_FOLDS = (2, 6), 400, 20, 4
TREES = {"objective": "count:poisson", "eta": 0.1, "min_child_weight": 5, "lambda": 10, "max_bin": 64}


def compare_methods(
    periods: pd.DataFrame,
    baselines: pd.DataFrame,
    telematics: Sequence[str],
    rating_factors: Sequence[str],
    result: UpdateResult,
    charged: np.ndarray,
    settings: UpdateSettings,
    seed: int = 0,
) -> list[Gain]:
    """The gains of the `charged` factor, of the update in `result`, and of its two rivals.

    The arguments are those of `fit_update`. The rivals learn from the training rows, and like the update
    they are measured without limits. The list is empty when there are too few claims to learn or measure.

    Examples:
        >>> baselines = pd.DataFrame({"oof_frequency": 0.3}, periods.index)
        >>> columns, settings = ["distance_yearly_km"], UpdateSettings(repeats=0)
        >>> result, charged = UpdateResult(model=update), Design(scale=0.9).limit(update.factor(periods))
        >>> gains = compare_methods(periods, baselines, columns, [], result, charged, settings)
        >>> [gain.name for gain in gains]
        ['charged', 'stable', 'smooth', 'xgboost']
    """
    target = next(read_targets(periods, baselines, settings), None)
    if target is None:
        return []
    is_test, usable = periods["is_test"].to_numpy(dtype=bool), target.usable & has_telematics(periods)
    groups = pd.factorize(periods["policyholder_id"], sort=True)[0]
    train, test = np.flatnonzero(usable & ~is_test), np.flatnonzero(usable & is_test)
    if len(train) > settings.max_selection_rows:
        train = np.sort(np.random.default_rng(seed).choice(train, settings.max_selection_rows, replace=False))
    claimants = len(np.unique(groups[train][target.response.observed[train] > 0]))
    if claimants < MIN_CLAIMANTS or target.response.take(test).claims < MIN_CLAIMS_TO_MEASURE:
        return []
    other = _other_method(settings)
    learning = periods.iloc[train].drop(columns="claim_amount", errors="ignore")
    rival = fit_update(
        learning, baselines.iloc[train], telematics, other, rating_factors=rating_factors, seed=seed
    )
    factors: dict[Contender, np.ndarray] = {
        "charged": charged,
        settings.method: result.model.frequency_factor(periods),
        other.method: rival.model.frequency_factor(periods),
        "xgboost": _boosted(periods, target, train, groups, telematics, rating_factors, settings, seed),
    }
    gains = []
    for name, factor in factors.items():
        measured = (target.response.take(test), target.size[test], groups[test], factor[test])
        worth = measure_gains(
            *measured, {}, name="frequency", split="test", replicates=settings.bootstrap, seed=seed
        )
        gains.append(
            Gain(
                name=name,
                deviance=worth.updated_deviance,
                deviance_gain=worth.deviance_gain,
                gini=worth.updated.gini,
            )
        )
    return gains


def _other_method(settings: UpdateSettings) -> UpdateSettings:
    """It chooses its own terms, for frequency alone."""
    method = "smooth" if settings.method == "stable" else "stable"
    own = {"features": None, "severity_features": None, "repeats": RIVAL_REPEATS, "bootstrap": 100}
    return settings.model_copy(update={"method": method, **own})


def _boosted(
    periods: pd.DataFrame,
    target: Target,
    train: np.ndarray,
    groups: np.ndarray,
    telematics: Sequence[str],
    rating_factors: Sequence[str],
    settings: UpdateSettings,
    seed: int,
) -> np.ndarray:
    """Trees on driving and rating factors over the baseline; depth and number by held-out policyholders."""
    import xgboost

    fitted = np.isin(np.arange(len(periods)), train)
    driving = Candidates.learn(periods, fitted, telematics, settings).values
    encoding = Encoding.fit(periods.iloc[train], rating_factors)
    columns = np.column_stack([*driving.values(), encoding.transform(periods)]).astype(np.float32)
    if not columns.shape[1]:
        return np.ones(len(periods))
    response, types = target.response, ["q"] * len(driving) + encoding.feature_types
    level = response.take(train).balance()

    def matrix(rows: np.ndarray, offset: np.ndarray) -> xgboost.DMatrix:
        label = np.nan_to_num(response.observed[rows])
        return xgboost.DMatrix(
            columns[rows],
            label,
            base_margin=np.log(level * offset),
            feature_types=types,
            enable_categorical=True,
            nthread=1,
        )

    is_held = assign_folds(groups[train], VALIDATION_FOLDS, seed) == 0
    learn, held, whole = (
        matrix(rows, response.baseline[rows]) for rows in (train[~is_held], train[is_held], train)
    )
    trials = []
    for depth in DEPTHS:
        tree = {
            **TREES,
            "max_depth": depth,
            "colsample_bytree": 0.5,
            "max_cat_to_onehot": 10_000,
            "seed": seed,
            "nthread": 1,
        }
        trial = xgboost.train(
            tree,
            learn,
            MOST_TREES,
            evals=[(held, "held")],
            early_stopping_rounds=PATIENCE,
            verbose_eval=False,
        )
        trials.append((trial.best_score, trial.best_iteration + 1, tree))
    _, count, tree = min(trials, key=lambda trial: trial[0])
    full = xgboost.train(tree, whole, count).predict(matrix(np.arange(len(periods)), np.ones(len(periods))))
    return 1 + Update(full_share=settings.full_share).credibility(periods) * (full - 1)
