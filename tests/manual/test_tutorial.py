"""The tutorial's commands, read from its page and run on a small book; and the tables that they leave.

With ROADRATE_FULL_TUTORIAL=1 they run at full size, and the page's figures are checked too.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from deltalake import DeltaTable

from roadrate.jobs.cli.simulate import DEMO_POLICIES
from roadrate.jobs.demo import DEMO_CLAIM_RATE, DEMO_YEARS
from roadrate.jobs.live_simulation import LIVE_SETTINGS
from roadrate.jobs.simulate import BOOK_SETTINGS, Recipe, prepare
from roadrate.simulator import Conditions, simulate_live_book

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
TUTORIAL = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
DICTIONARY = (ROOT / "docs/dictionary.md").read_text(encoding="utf-8")
WORKED = (ROOT / "docs/worked-premium.md").read_text(encoding="utf-8")
(THE_POLICY,) = set(re.findall(r"^roadrate \w+ (P\d+)", TUTORIAL, re.MULTILINE))
IS_FULL = bool(os.environ.get("ROADRATE_FULL_TUTORIAL"))
POLICIES = DEMO_POLICIES if IS_FULL else 600
only_in_full = pytest.mark.skipif(not IS_FULL, reason="ROADRATE_FULL_TUTORIAL is not set")
# Less effort. So small a book finds no terms by itself, and is too noisy for the usual limit on balance.
SMALL = """
baseline: {max_trees: 20, folds: 3}
update: {features: [distance_yearly_km, harsh_brake_per_100km], repeats: 0, bootstrap: 100}
product: {frontier_limits: [0.3], frontier_elasticities: [1]}
promotion: {max_claims_imbalance: 0.5}
"""
# One process imports the libraries once, and a new one does not find another test's Spark session.
READER = """
import json, os, sys
from roadrate.jobs.cli import main

for program, *arguments in json.load(sys.stdin):
    if program == "add":
        with open("roadrate.yaml", "a") as settings:
            print("", *arguments, sep="\\n", file=settings)
    else:
        {"roadrate": main, "cd": lambda words: os.chdir(*words)}[program](arguments)
"""


def with_less_effort(settings):
    return yaml.safe_dump(yaml.safe_load(settings) | yaml.safe_load(SMALL))


def live_book(policies):
    conditions = Conditions(years=DEMO_YEARS, claim_rate=DEMO_CLAIM_RATE)
    return simulate_live_book(policies // 2, conditions=conditions)


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", TUTORIAL, re.DOTALL | re.MULTILINE)


def actions(policy):
    """Each line of a shell block is a command, and a YAML block is added to the settings."""
    for language, block in re.findall(r"^```(sh|yaml)\n(.*?)^```", TUTORIAL, re.DOTALL | re.MULTILINE):
        if language == "yaml":
            yield ["add", block]
            continue
        for line in block.replace(THE_POLICY, policy).splitlines():
            words = shlex.split(line, comments=True)
            yield [*words, "--policies", str(POLICIES)] if words[:2] == ["roadrate", "demo"] else words


def spellings(column):
    """The dictionary writes a family of columns once."""
    return {column, re.sub(r"\d\d", "NN", column, count=1), re.sub(r"^(input_[a-z]+)_.*", r"\1_NAME", column)}


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The demo's folder, what was printed, and the policy that stood for the tutorial's."""
    home = tmp_path_factory.mktemp("tutorial")
    demo, policy = home / "out/demo", THE_POLICY
    if not IS_FULL:
        policy = live_book(POLICIES).renewals.dropna(subset="device_id")["policy_id"].iloc[0]
        live = Recipe(POLICIES // 2, years=DEMO_YEARS, claim_rate=DEMO_CLAIM_RATE)
        prepare(demo, Recipe(POLICIES, faults=True), with_less_effort(BOOK_SETTINGS))
        prepare(demo / "live", live, with_less_effort(LIVE_SETTINGS))
    script = json.dumps(list(actions(policy)))
    done = subprocess.run(
        [sys.executable, "-c", READER], input=script, cwd=home, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return demo, " ".join((done.stdout + done.stderr).split()), policy


def test_the_tutorial_ends_with_a_quoted_renewal(followed):
    demo, printed, policy = followed
    quotes = pd.read_csv(demo / "live/quotes.csv", index_col="policy_id")
    assert sorted(quotes.index) == sorted(pd.read_csv(demo / "live/renewals.csv")["policy_id"])
    assert set(quotes["model_version"]) == {2}
    assert quotes["applied_factor"].std() > 0
    cost = quotes["baseline_premium"] * quotes["applied_factor"]
    assert quotes["premium"].to_numpy() == pytest.approx((cost + 40) / 0.8, abs=0.0051)
    page = (demo / f"live/drivers/{policy}.html").read_text(encoding="utf-8")
    assert f"{quotes['premium'][policy]:,.2f}" in page
    assert (demo / "report.html").exists() and (demo / "live/filing.xlsx").exists()
    for line in ("baseline: up to date", "is now the champion", "issued prices come out the same again"):
        assert line in printed and line in TUTORIAL


def test_the_live_books_messages_follow_the_first_books(followed):
    marks = ["report:", "A live book", "daily summaries in out/demo/live", "renewals:", "Issued;"]
    places = [followed[1].index(mark) for mark in marks]
    assert places == sorted(places)


def test_the_full_demos_live_book_is_the_one_in_the_manual():
    book = live_book(DEMO_POLICIES)
    renewals = book.renewals.set_index("policy_id")
    assert renewals.loc[[THE_POLICY]].to_csv() in blocks("text")
    assert f"{len(book.policies):,} policy periods priced" in TUTORIAL
    assert re.search(
        rf" {len(renewals)} policy periods .* {renewals['device_id'].count()} with tel", TUTORIAL
    )
    quoted = renewals.loc[THE_POLICY, "period_start"] - pd.Timedelta(days=21)
    days = book.days[
        (book.days["device_id"] == renewals.loc[THE_POLICY, "device_id"]) & (book.days["day"] < quoted)
    ]
    km, night_km, brakes = days[["distance_km", "km_night", "harsh_brake_events"]].sum()
    for sums in (f"{km:,.1f} / {len(days)} ", f"{brakes:.0f} / {km:,.1f}", f"{night_km:,.1f} / {km:,.1f}"):
        assert sums in WORKED


@only_in_full
def test_every_line_that_the_tutorial_shows_was_printed(followed):
    demo, printed, _ = followed
    shown = {" ".join(line.split()) for block in blocks("text") for line in block.splitlines()} - {"..."}
    written = printed + (demo / "live/renewals.csv").read_text()
    assert len(shown) > 40 and [line for line in shown if line not in written] == []


@only_in_full
def test_the_manuals_quotes_are_those_given(followed):
    quotes = pd.read_csv(followed[0] / "live/quotes.csv", index_col="policy_id")
    row = "| {baseline_premium:,.2f} | {applied_factor:.3f} | {pure_premium:,.2f} | {premium:,.2f} |"
    shown = re.findall(r"^\| (P\d+) (\|.*\|) \w.*$", TUTORIAL, re.MULTILINE)
    assert shown and shown == [(policy, row.format_map(quotes.loc[policy])) for policy, _ in shown]
    for worked in (
        "{premium:,.2f} = ({baseline_premium:,.2f} × {applied_factor:.5f} + 40)",
        "| {baseline_frequency:.5f} | {baseline_severity:,.2f} |",
        "`update_factor`, **{update_factor:.4f}**",
    ):
        assert worked.format_map(quotes.loc[THE_POLICY]) in WORKED


def test_the_dictionary_has_every_column_that_the_tutorial_writes(followed):
    demo = followed[0]
    inputs = {name for path in demo.glob("**/policies.csv") for name in pd.read_csv(path, nrows=0)}
    named = set(re.findall(r"`(\w+)`", DICTIONARY)) | inputs
    written = {
        (log.parent.name, field.name)
        for log in demo.glob("**/warehouse/*/_delta_log")
        for field in DeltaTable(log.parent).schema().fields
    }
    assert {"device_days", "policy_periods", "issued_prices"} <= {table for table, _ in written}
    assert not {(table, column) for table, column in written if not spellings(column) & named}
