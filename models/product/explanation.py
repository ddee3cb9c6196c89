"""One driver's price, taken apart (Henckaerts and Antonio 2022, Figure 12)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import exprel

from ..update.columns import observed_share
from ..update.model import Update
from ..update.tables import Tables, Values
from .design import Design

RANK_STEPS = (0.25, 0.5, 0.75, 1.0)
BEST_RANK = 0.05
"""Nobody is asked to do better than this share of the portfolio does."""
SMALLEST_SAVING = 0.001


@dataclass(frozen=True)
class Habit:
    """One priced feature. Its effect on the price is a share of the baseline premium."""

    name: str
    value: float | None
    median: float
    rank: float | None
    """The share of other drivers with a lower value, ties counting half."""
    effect: float
    is_component: bool
    """Whether it is worked out from several columns: the heatmap, or the parts of a composition."""


@dataclass(frozen=True)
class Saving:
    """What moving one feature to `target` would take off the price, as a share of the baseline premium."""

    name: str
    value: float
    target: float
    share: float


@dataclass(frozen=True)
class Explanation:
    """`applied` equals 1 + `level` + the habits' effects + `limit` + `unobserved`."""

    applied: float
    has_data: bool
    credibility: float = 0.0
    observed: float = 0.0
    is_thin: bool = False
    level: float = 0.0
    """What a driver with typical habits gets; under the smooth method, with the same rating factors."""
    limit: float = 0.0
    at_best_price: bool = False
    safer_than: float | None = None
    """The share of drivers with telematics whose technical factor is higher."""
    habits: tuple[Habit, ...] = ()
    savings: tuple[Saving, ...] = ()
    unobserved: float = 0.0
    """The charge for time that the device did not see, and the discount withheld for hidden days."""


class Explainer:
    """Explains any number of prices against one book of `peers`, which is worked through only once.

    The frames are those that the update reads. `higher_is_safer` are features to advise more of.

    Examples:
        >>> driver = pd.DataFrame({"distance_yearly_km": [2_000]})
        >>> Explainer(periods, update, Design(max_discount=0.1)).explain(driver, 0).applied
        0.9
    """

    def __init__(
        self, peers: pd.DataFrame, update: Update, design: Design, higher_is_safer: Collection[str] = ()
    ) -> None:
        self.update, self.design, self.higher_is_safer = update, design, higher_is_safer
        seen = peers[update.observed(peers) > 0]
        solid = seen[~update.is_thin(seen)]
        peers = solid if len(solid) else seen
        self.others = {
            name: np.sort(each[~np.isnan(each)]) for name, each in update.driving_values(peers).items()
        }
        self.factors = np.sort(update.factor(peers))

    def explain(self, frame: pd.DataFrame, row: int) -> Explanation:
        """The price at position `row` of `frame`, which need not be among the peers."""
        mine, update, design = frame.iloc[[row]], self.update, self.design
        values, credibility = update.values(mine), update.credibility(mine)
        weight, factor = float(credibility[0]), update.factor_at(values, credibility)
        applied = float(design.apply(factor, mine, credibility)[0])
        if not observed_share(mine)[0] > 0:
            return Explanation(applied, has_data=False, unobserved=applied - 1)
        typical, effects = _effects(update, values)
        effects = {name: design.scale * weight * effect for name, effect in effects.items()}
        if design.unobserved_factor is None:
            level, limited = design.scale * (1 + weight * (typical - 1)) - 1, applied
        else:
            level = weight * (design.scale * typical - 1)
            limited = 1 + weight * (float(design.limit(update.factor_at(values, np.ones(1)))[0]) - 1)
        habits = [self._habit(name, float(values[name][0]), effect) for name, effect in effects.items()]
        savings = [self._saving(mine, values, credibility, habit, applied) for habit in habits]
        riskier = len(self.factors) - np.searchsorted(self.factors, factor[0], side="right")
        return Explanation(
            applied=applied,
            has_data=True,
            credibility=weight,
            observed=float(update.observed(mine)[0]),
            is_thin=bool(update.is_thin(mine)[0]),
            level=level,
            limit=limited - 1 - level - sum(effects.values()),
            unobserved=applied - limited,
            at_best_price=applied <= design.lowest + 1e-12,
            safer_than=float(riskier / max(len(self.factors), 1)) if habits else None,
            habits=tuple(sorted(habits, key=lambda habit: -abs(habit.effect))),
            savings=tuple(sorted(filter(None, savings), key=lambda saving: -saving.share)),
        )

    def _habit(self, name: str, value: float, effect: float) -> Habit:
        others, is_component = self.others[name], self.update.is_component(name)
        median = _quantile(others, 0.5) if len(others) else np.nan
        if np.isnan(value) or not len(others):
            return Habit(name, None, median, None, effect, is_component)
        places = np.searchsorted(others, value, side="left") + np.searchsorted(others, value, side="right")
        return Habit(name, value, median, float(places / 2 / len(others)), effect, is_component)

    def _saving(
        self, mine: pd.DataFrame, values: Values, credibility: np.ndarray, habit: Habit, now: float
    ) -> Saving | None:
        """The smallest step along the portfolio that lowers the price, limits included.

        The direction comes from the caller and not from the coefficient's sign: among correlated
        features one can be negative, and a driver must never be advised to brake harder.
        """
        if habit.value is None or habit.rank is None or habit.is_component:
            return None
        sign = 1 if habit.name in self.higher_is_safer else -1
        ranks = np.clip(habit.rank + sign * np.array(RANK_STEPS), BEST_RANK, 1 - BEST_RANK)
        targets = np.array([_quantile(self.others[habit.name], rank) for rank in ranks])
        moved = {name: np.repeat(value, len(targets)) for name, value in values.items()} | {
            habit.name: targets
        }
        prices = self.design.apply(self.update.factor_at(moved, credibility), mine, credibility)
        for target, then in zip(targets, prices, strict=True):
            if sign * (target - habit.value) > 0 and now - then >= SMALLEST_SAVING:
                return Saving(habit.name, habit.value, float(target), float(now - then))
        return None


def explain(
    periods: pd.DataFrame, row: int, update: Update, design: Design, higher_is_safer: Collection[str] = ()
) -> Explanation:
    """The price at position `row`, compared with the other policies with telematics in `periods`."""
    return Explainer(periods, update, design, higher_is_safer).explain(periods, row)


def _quantile(ordered: np.ndarray, share: float) -> float:
    place = share * (len(ordered) - 1)
    below, above = ordered[int(np.floor(place))], ordered[int(np.ceil(place))]
    return float(below + place % 1 * (above - below))


def _effects(update: Update, values: Values) -> tuple[float, dict[str, float]]:
    """The typical driver's factor, and each feature's part of the way from there to this driver's.

    Factors multiply, so the way is shared in proportion to the log effects: no order of features
    is favoured. A pair's effect goes half to each of its features.
    """
    scores, log_typical = dict.fromkeys((feature.name for feature in update.features), 0.0), 0.0
    for formula in update.formulas.values():
        inputs = update.inputs(formula, values)
        for term in formula.terms:
            habits = [name for name in term.features if name in scores]
            for name in habits:
                scores[name] += float(term.score(inputs)[0]) / len(habits)
        by_rating = formula.all_terms[len(formula.terms) :] if isinstance(formula, Tables) else ()
        log_typical += formula.intercept + sum(float(table.score(inputs)[0]) for table in by_rating)
    typical = float(np.exp(log_typical))
    per_score = typical * float(exprel(sum(scores.values())))
    return typical, {name: per_score * score for name, score in scores.items()}
