"""What each released format version stored opens whole."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from compatibility.make import table_columns
from compatibility.stores import FORMATS, HERE, unpacked
from deltalake import DeltaTable
from samples.streams import drive

from roadrate.common import PlatformError
from roadrate.jobs import Job, run_steps
from roadrate.jobs.bill import bill
from roadrate.jobs.explain import explain_policy
from roadrate.jobs.issued.models import IssuedModel
from roadrate.jobs.promote import promote, rollback
from roadrate.jobs.reproduce import reproduce
from roadrate.jobs.score import score
from roadrate.jobs.stored_model import DATA_FOLDER, StoredModel, open_registry
from roadrate.lake.tracking import import_mlflow

LATER_FORMATS = FORMATS[1:]
DAY = ["device_id", "day"]
# As the program `roadrate` runs them, which keeps scikit-learn from loading.
AS_THE_PROGRAM = """
import sys
from roadrate.jobs.cli import main

for sys.argv[1:] in (["explain", "7"], ["reproduce"]):
    main()
assert sys.modules["sklearn"] is None
"""
# Spark takes seconds to open a table. These have lists, many columns, or columns that no file holds.
ALSO_ON_SPARK = ("device_days", "day_ends", "policy_periods")


@pytest.fixture(scope="module", params=FORMATS)
def number(request):
    return request.param


@pytest.fixture(scope="module")
def project(number, tmp_path_factory):
    return unpacked(number, tmp_path_factory.mktemp("stored")).parent


@pytest.fixture(scope="module")
def job(spark, project):
    return Job.load(project / "roadrate.yaml", spark, quiet=True)


def all_jobs(project, spark):
    return [Job.load(config, spark, quiet=True) for config in project.glob("*.yaml")]


def assert_same(found, released, key):
    """In each column that the release had."""
    found, released = (rows.sort_values(key, ignore_index=True) for rows in (found, released))
    pd.testing.assert_frame_equal(found[released.columns], released, rtol=1e-6)


def days_of(job):
    return job.warehouse.read_arrow("device_days").to_pandas()


def figures_on(page):
    text = re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", page.read_text())
    return set(re.findall(r"\d[\d,.-]*\d|\d", text))


@pytest.mark.slow
@pytest.mark.parametrize("mlruns", ["kept", "lost", "lost with the runs"])
def test_release_1s_models_come_into_the_project_and_move_with_it(tmp_path, mlruns):
    config, stored = unpacked(1, tmp_path / "first"), tmp_path / "first" / "stored"
    periods = Job.load(config).warehouse.read_pandas("policy_periods")
    released = [pd.read_csv(stored / f"scores_{version}.csv")["premium"] for version in (1, 2)]
    if mlruns != "kept":
        shutil.rmtree(stored / "mlruns")
    if mlruns == "lost with the runs":
        shutil.rmtree(stored / "out" / "mlartifacts")
        with pytest.raises(PlatformError, match="copy that folder into"):
            IssuedModel.from_registry(Job.load(config), "champion")
        return
    for version in (1, 2):
        IssuedModel.from_registry(Job.load(config, quiet=True), version)
    shutil.copytree(tmp_path / "first", tmp_path / "my copy", ignore=shutil.ignore_patterns("mlruns"))
    shutil.rmtree(tmp_path / "first")
    job = Job.load(tmp_path / "my copy" / config.name, quiet=True)
    with open_registry(job)._as_default() as mlflow:
        for version, premiums in enumerate(released, 1):
            served = mlflow.pyfunc.load_model(f"models:/roadrate/{version}").predict(periods)
            assert served["premium"].tolist() == pytest.approx(premiums.tolist(), rel=1e-6)
    assert job.tracking.has_folder(job.record("baseline")["run_id"], "baselines")
    with job.tracking.run("new") as run:
        run.log_json("new.json", {})
    assert [path.name for path in tmp_path.iterdir()] == ["my copy"]


def test_every_table_opens_whole(spark, number, project):
    opened = 0
    for job in all_jobs(project, spark):
        for table in Path(job.settings.warehouse).iterdir():
            stored = DeltaTable(table).to_pyarrow_table(engine="datafusion")
            assert job.warehouse.read_arrow(table.name).shape == stored.shape
            if number == 1 or table.name in ALSO_ON_SPARK:
                assert job.warehouse.read(table.name).toArrow().shape == stored.shape
            opened += 1
    assert opened >= 9


def test_the_model_gives_the_stored_premiums_with_its_own_code_and_with_this_release(spark, job):
    folder = Path(job.settings.warehouse).with_name("model")
    files = {path.name: path.read_bytes() for path in (folder / "data" / DATA_FOLDER).iterdir()}
    periods, premiums = map(job.warehouse.read_pandas, ("policy_periods", "premiums"))
    assert premiums["update_factor"].nunique() > 10
    for model in (StoredModel.from_files(files).pricing, import_mlflow().pyfunc.load_model(str(folder))):
        priced = model.predict(periods)
        kept = priced.columns.intersection(premiums.columns)
        assert len(kept) >= 9
        pd.testing.assert_frame_equal(priced[kept], premiums[kept], rtol=1e-6)


def test_the_registry_scores_explains_rolls_back_and_promotes(spark, job):
    def assert_prices_of(version):
        scoring = score(job)
        released = pd.read_csv(job.output.with_name(f"scores_{version}.csv"))
        assert scoring.version == version
        assert released["applied_factor"].nunique() > 10
        for name in ("baseline_premium", "update_factor", "applied_factor", "premium"):
            assert scoring.scores[name].tolist() == pytest.approx(released[name].tolist(), rel=1e-6)
        return released.set_index("policy_id")["premium"]

    assert f"{assert_prices_of(2)[7]:,.2f}" in explain_policy(job, "7").read_text()
    assert rollback(job).champion == 1
    assert f"{assert_prices_of(1)[7]:,.2f}" in explain_policy(job, "7").read_text()
    issued = job.warehouse.read_pandas("issued_prices", where=[("policy_id", "==", "7")]).sort_values("issue")
    assert issued["model_version"].tolist()[:2] == [1, 2] and issued["model_version"].iloc[-1] == 1
    assert reproduce(job).differences.empty
    assert promote(job, 2).champion == 2


def test_a_new_run_writes_every_column_that_a_release_wrote(spark, number, project, job):
    run_steps(job, ["samples", "periods", "baseline", "update", "design", "price"], force=True)
    lines = [
        line
        for release in range(number)
        for line in (HERE / f"release_{release + 1}.txt").read_text().splitlines()
    ]
    written = set().union(*map(table_columns, all_jobs(project, spark)))
    assert {line for line in lines if line.startswith("column")} <= written


@pytest.mark.slow
def test_format_1_takes_another_night(tmp_path):
    job = Job.load(unpacked(1, tmp_path), quiet=True)
    before = days_of(job)[[*DAY, "samples", "trips", "distance_km"]]
    drive([36] * 101, "2024-03-15 12:00", device="7").to_parquet(tmp_path / "raw" / "next.parquet")
    run_steps(job, ["samples"])
    is_new = (days := days_of(job))["day"].astype(str) == "2024-03-15"
    assert_same(days[~is_new], before, DAY)
    assert days.loc[is_new, ["device_id", "distance_km"]].to_numpy().tolist() == [["7", pytest.approx(1)]]


@pytest.mark.slow
@pytest.mark.parametrize("later", LATER_FORMATS)
@pytest.mark.parametrize(("config", "source"), [("roadrate.yaml", "raw"), ("daily.yaml", "daily")])
@pytest.mark.parametrize("is_moved", [False, True], ids=["in place", "moved"])
def test_another_night_gives_the_days_that_the_release_gave(tmp_path, later, config, source, is_moved):
    project = unpacked(later, tmp_path / "first").parent
    if is_moved:
        project = project.rename(tmp_path / "second")
    old_files = len(list((project / source).iterdir()))
    shutil.copytree(project / "next" / source, project / source, dirs_exist_ok=True)
    job = Job.load(project / config, quiet=True)
    assert run_steps(job, ["samples"])["samples"].record["last_load"]["files"] == 1 + old_files * is_moved
    assert run_steps(job, ["samples"])["samples"].summary[0].startswith("No new")
    assert_same(days_of(job), pd.read_parquet(project / "next" / f"days_of_{source}.parquet"), DAY)


@pytest.mark.slow
@pytest.mark.parametrize("later", LATER_FORMATS)
def test_pages_prices_and_statements_go_on_as_the_release_would_have(tmp_path, later):
    job = Job.load(unpacked(later, tmp_path), quiet=True)
    shown = figures_on(tmp_path / "stored" / "page_7.html")
    assert len(shown) > 10 and shown <= figures_on(explain_policy(job, "7"))
    assert not bill(job, "2024-03", out=tmp_path / "march.csv").is_new
    assert (tmp_path / "march.csv").read_text() == (job.output / "statements" / "2024-03.csv").read_text()

    shutil.copytree(tmp_path / "next" / "raw", tmp_path / "raw", dirs_exist_ok=True)
    score(job, out=tmp_path / "scores.csv")
    bill(job, "2024-04", out=tmp_path / "statements.csv")
    for name in ("scores.csv", "statements.csv"):
        released = pd.read_csv(tmp_path / "next" / name).drop(columns="issued_utc", errors="ignore")
        assert_same(pd.read_csv(tmp_path / name), released, "policy_id")
    # Both versions priced 300 periods, and the night changed the 199 that have a device.
    assert len(job.warehouse.read_arrow("issued_prices")) == 2 * 300 + 199
    assert reproduce(job).differences.empty


@pytest.mark.slow
@pytest.mark.parametrize(("stored", "version"), [(1, 2), *((n, v) for n in LATER_FORMATS for v in (1, 2))])
def test_the_program_explains_and_reproduces_each_kind_of_model(tmp_path, stored, version):
    job = Job.load(unpacked(stored, tmp_path), quiet=True)
    if stored == 1 or version == 1:  # otherwise the last prices issued are this version's already
        score(job, model=version, issue=True)
    done = subprocess.run(
        [sys.executable, "-c", AS_THE_PROGRAM], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert f"Version {version}, as issued" in done.stderr and "come out the same again" in done.stderr
    released = pd.read_csv(tmp_path / "stored" / f"scores_{version}.csv", index_col="policy_id")
    assert f"{released['premium'][7]:,.2f}" in (job.output / "drivers" / "7.html").read_text()
