"""The demo's second process: when it is used, and what becomes of a failure on either side."""

import multiprocessing

import pytest

from roadrate.common import DataError
from roadrate.jobs import Job, demo
from roadrate.jobs.simulate import Recipe, prepare, write_if_missing
from roadrate.lake import this_machine

BOOK = Recipe(20, years=1)


def live_job(folder, more=""):
    config = prepare(folder, BOOK)
    config.write_text(config.read_text() + more)
    return Job.load(config)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("spark: {cores: 2}", True),
        ("spark: {cores: 1}", False),
        ("spark: {cores: 2, config: {spark.master: yarn}}", False),
        ("spark: {cores: 2}\nmlflow: {tracking_uri: 'sqlite:///../shared.db'}", False),
    ],
)
def test_the_books_run_side_by_side_only_on_one_machines_cores_with_registries_of_their_own(
    tmp_path, monkeypatch, more, expected
):
    # An earlier test may have left a Spark session.
    monkeypatch.setattr(this_machine, "is_alone", lambda settings: not settings.config)
    jobs = [live_job(tmp_path / name, more.replace("..", str(tmp_path))) for name in ("first", "second")]
    assert demo._can_run_side_by_side(*jobs) == expected


@pytest.mark.slow
def test_the_live_books_failure_comes_after_its_messages(tmp_path, capsys):
    job = live_job(tmp_path)
    write_if_missing(job, tmp_path, BOOK)
    (broken := next((tmp_path / "daily").iterdir())).write_bytes(b"PAR1 cut short")
    with pytest.raises(DataError, match=broken.name), demo._quoting(job, tmp_path, BOOK, True) as finish:
        finish()
    assert "simulate: up to date" in capsys.readouterr().err


def test_the_first_books_failure_ends_the_second_process(tmp_path):
    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), demo._quoting(live_job(tmp_path), tmp_path, BOOK, True):
        started = set(multiprocessing.active_children()) - before
        raise KeyboardInterrupt
    assert started and not any(process.is_alive() for process in started)
    assert not (tmp_path / "quotes.csv").exists()
