"""The opening of the report: what was found, in plain words."""

import re
from collections.abc import Sequence

import numpy as np

from ...models.product.design import Design
from ...models.update.formula import FormulaTerm
from ...models.update.results import Worth
from ...models.update.tables import TableTerm
from .contents import Findings

OBJECTIVES = {"redistribute": "Same premium income", "profit": "Most profit", "retention": "Most retention"}
METHODS = {"stable": "the paper's GLM", "smooth": "the smooth update", "xgboost": "an unconstrained XGBoost"}
MOST_NAMED = 6
_TARGETS = {"frequency": "claim frequency", "severity": "claim size", "churn": "lapses"}


def limits_text(design: Design) -> str:
    down = "no limit" if design.max_discount == 1 else f"−{100 * design.max_discount:.4g}%"
    up = "no limit" if design.max_surcharge is None else f"+{100 * design.max_surcharge:.4g}%"
    return "no limits" if down == up else f"{down} / {up}"


def answer(findings: Findings) -> list[str]:
    """A headline, then the sentences that back it."""
    update = findings.update
    if update.model.formulas:
        return [
            *_verdict(findings),
            *_charged(findings),
            _drivers(findings),
            *_rivals(findings),
            _product(findings),
        ]
    if not any(model.target == "frequency" for model in findings.baseline.models):
        return ["There are no claims to learn from, so no premium was set.", *_baseline(findings)]
    if not update.telematics_rows:
        return ["No policy has driving data, so every premium is the baseline's.", *_baseline(findings)]
    if findings.product.chosen:
        return [
            "How people drive changes no price, but those who take a device claim differently.",
            f"They cost {findings.level.with_device:.2f} of what like policies without a device do.",
            *_rivals(findings),
            _product(findings),
        ]
    if (stability := update.stability.get("frequency")) and not update.named:
        why = (
            f"None of the {stability.candidates:,} candidate terms was selected with one sign in "
            f"{stability.stable_share:.0%} of {stability.repeats} half-samples. Either driving adds "
            "nothing to the rating factors here, or there are too few claims to show it."
        )
        return [
            "No driving feature is stable, so every factor is 1 and premiums stay at the baseline.",
            why,
            *_rivals(findings),
            *_baseline(findings),
        ]
    why = "Driving shows no clear effect on claims" if update.method == "smooth" else "No update was fitted"
    return [
        f"{why}, so every factor is 1 and premiums stay at the baseline.",
        *_rivals(findings),
        *_baseline(findings),
    ]


def tiles(findings: Findings) -> list[tuple[str, str]]:
    sizes = findings.sizes.sum()
    shown = [(f"{sizes['rows']:,.0f}", "policy periods")]
    if "claim_count" in sizes:
        shown.append((f"{sizes['claim_count']:,.0f}", f"claims in {sizes['exposure']:,.0f} years"))
    if sizes["with_telematics"]:
        shown.append((f"{sizes['with_telematics'] / sizes['rows']:.0%}", "have driving data"))
    if worth := _tested(findings):
        if charged := findings.gain_of("charged"):
            shown.append((f"{charged.deviance_gain.value:z.2%}", "gain in test deviance, as charged"))
        shown.append((f"{worth.deviance_gain.value:z.2%}", "gain in test deviance, without limits"))
        shown.append(
            (f"{worth.updated.gini:.3f}", f"test Gini without limits, from {worth.baseline.gini:.3f}")
        )
    elif ranking := findings.baseline_ranking.get("test"):
        shown.append((f"{ranking.gini:.3f}", "test Gini of the baseline"))
    if chosen := findings.product.chosen:
        shown.append((f"{chosen.pay_less:.0%}", "of those with a device pay less"))
    return shown


def _tested(findings: Findings) -> Worth | None:
    return findings.update.worth_of("frequency", "test") or findings.update.worth_of("severity", "test")


def _verdict(findings: Findings) -> list[str]:
    worth = _tested(findings)
    if worth is None:
        return ["Driving data changes the price, but there are too few test claims to check that it should."]
    gain, charged = worth.deviance_gain, findings.gain_of("charged")
    if gain.low > 0 and charged and charged.deviance_gain.value <= 0:
        headline = "Driving data tells risks apart, but the price as charged does not beat the baseline."
    elif gain.low > 0:
        headline = "Driving data improves the price."
    elif gain.value > 0:
        headline = "Driving data may improve the price, but the gain on the test rows could be chance."
    else:
        headline = "The update does not beat the baseline on the test rows. Do not price with it as it is."
    evidence = (
        f"On {worth.rows:,} test policies that no model has seen, the error in {_TARGETS[worth.response]} "
        f"(deviance) {'falls' if gain.value > 0 else 'rises'} by {abs(gain.value):.2%} under the factor "
        f"without limits; the 95% interval of the gain is {gain.low:.2%} to {gain.high:.2%}."
    )
    if worth.response == "frequency":
        before, after = worth.baseline.quintiles, worth.updated.quintiles
        evidence += (
            f" The fifth rated riskiest has {after[-1]:.0%} of the claims and the fifth rated safest "
            f"{after[0]:.0%}, against {before[-1]:.0%} and {before[0]:.0%} without driving data."
        )
    return [headline, evidence]


def _charged(findings: Findings) -> list[str]:
    charged, chosen = findings.gain_of("charged"), findings.product.chosen
    if not (charged and chosen):
        return []
    gain, at_limit = charged.deviance_gain, chosen.at_discount_limit + chosen.at_surcharge_limit
    return [
        f"The price actually charged ({limits_text(findings.product.design)}) gains {gain.value:z.2%} "
        f"({gain.low:z.2%} to {gain.high:z.2%}), with {at_limit:.0%} of those with a device at a limit."
    ]


def _rivals(findings: Findings) -> list[str]:
    gains = [
        f"{METHODS[gain.name]} would gain {gain.deviance_gain.value:z.2%}"
        for gain in findings.gains
        if gain.name not in ("charged", findings.update.method)
    ]
    return [f"Without limits, {_joined(gains)}."] if gains else []


def direction(term: FormulaTerm | TableTerm) -> str:
    """How a single feature moves the price. A dip of under a tenth of a curve's travel is overlooked."""
    moves = np.diff(term.lookups[0].values) if isinstance(term, TableTerm) else np.array([term.coefficient])
    is_one_way = len(term.features) == 1 and abs(moves.sum()) > 0.8 * np.abs(moves).sum()
    return "depends on" if not is_one_way else "rises with" if moves.sum() > 0 else "falls with"


def _drivers(findings: Findings) -> str:
    sentences = []
    for response, formula in findings.update.model.formulas.items():
        ways: dict[str, list[str]] = {}
        named = formula.terms[:MOST_NAMED] if findings.update.method == "smooth" else formula.terms
        for term in named:
            way = "depends on" if findings.update.model.is_component(term.features[0]) else direction(term)
            phrase = re.sub(
                r"(speed and acceleration pattern) \d+", r"the \1", findings.labels.phrase(term.features)
            )
            if phrase not in ways.setdefault(way, []):
                ways[way].append(phrase)
        parts = [
            f"{way} {_joined(ways[way])}" for way in ("rises with", "falls with", "depends on") if way in ways
        ]
        sentences.append(f"{_TARGETS[response].capitalize()} {'; it '.join(parts)}.")
        if more := len(formula.terms) - len(named):
            sentences.append(f"The tables below have {more} more term{'s' if more > 1 else ''}.")
    return " ".join(sentences)


def _product(findings: Findings) -> str:
    product = findings.product
    chosen, baseline = product.chosen, product.baseline
    assert chosen and baseline
    elasticity = (
        "the elasticities given"
        if isinstance(product.elasticity, str)
        else f"an elasticity of {product.elasticity:g}"
    )
    if product.is_churn_assumed:
        elasticity += f" and that {1 - baseline.retention:.0%} lapse"
    return (
        f"With the chosen design ({limits_text(product.design)}), {chosen.pay_less:.0%} of drivers with a "
        f"device pay less and {chosen.pay_more:.0%} pay more. Assuming {elasticity}, profit per policy "
        f"changes by {findings.money(chosen.earnings.profit - baseline.profit, signed=True)} on a mean pure "
        f"premium of {findings.money(product.mean_premium)} ({product.losses} losses), and retention goes "
        f"from {baseline.retention:.1%} to {chosen.earnings.retention:.1%}."
    ) + (
        " Both are against charging them the price without a device."
        if product.design.mean_factor != 1
        else ""
    )


def _baseline(findings: Findings) -> list[str]:
    sentences = []
    for model in findings.baseline.models:
        for loss in (loss for loss in model.losses if loss.split == "test"):
            factors = [entry.factor for entry in model.importance[:3]]
            side = "below" if loss.gain > 0 else "above"
            versus = f"{abs(loss.gain):.1%} {side}" if abs(loss.gain) >= 0.0005 else "about the same as"
            sentences.append(
                f"The baseline for {_TARGETS[model.target]} has a test loss of {loss.model:.4f}, "
                f"{versus} that of one flat rate"
                + (f"; it relies most on {_joined(factors)}." if factors else ".")
            )
    return sentences


def _joined(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
