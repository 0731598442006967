"""What each release stored still opens whole, and what it offered is still there.

A failure here is a break for users. Mend the code, and never the files in tests/data/released/.
"""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.released import scenario
from tests.released.archive import RELEASES, unpack
from tests.released.promises import Surface, broken_promises, differences
from tests.released.survey import read_export, run_rfq, survey
from tests.support.redis import wait_for
from tests.support.server import ServeProcess

OF_THE_MOMENT = {"quote_id", "valid_until", "request_id", "model_age_seconds"}
LONGEST_JOURNAL_SECONDS = float(scenario.ENVIRONMENT["RFQ_JOURNAL_MAX_DAYS"]) * 86_400

pytestmark = pytest.mark.parametrize(
    "release",
    sorted(path.parent for path in RELEASES.glob("*/surface.json")),
    ids=lambda path: path.name,
    scope="module",
)


@pytest.fixture(scope="module")
def said(release):
    return json.loads((release / "answers.json").read_text())


@contextmanager
def serving(release, said, directory):
    unpack(release, directory / "data", said["captured_at"])
    with ServeProcess(directory, env=scenario.ENVIRONMENT, key=scenario.ADMIN_KEY) as server:
        wait_for(lambda: all(desk["version"] for desk in server.get("/health")["desks"]))
        yield server


@pytest.fixture(scope="module")
def untouched(release, said, tmp_path_factory):
    """For the tests that change nothing."""
    with serving(release, said, tmp_path_factory.mktemp("untouched")) as server:
        yield server


def lasting(quote):
    return {name: value for name, value in quote.items() if name not in OF_THE_MOMENT}


def check_journal(release, said, data_dir, out):
    run_rfq("journal", "export", "--data-dir", data_dir, "--out", out)
    rows = read_export(release / "journal.csv")
    assert list(differences(rows, read_export(out)[: len(rows)])) == []
    return [
        q for each in said["earlier"] + said["last"] for q in scenario.quotes_in(each["answer"])
    ]


def test_the_journal_exports_and_replays_to_the_same_prices(release, said, tmp_path):
    """Only a service drops quotes for their age, so here the store runs without one."""
    from rfq_service.settings import Settings
    from rfq_service.store.embedded import reachable_store

    data_dir = tmp_path / "data"
    unpack(release, data_dir, said["captured_at"])
    with reachable_store(Settings(data_dir=data_dir)):
        quotes = check_journal(release, said, data_dir, tmp_path / "journal.csv")
        assert len(quotes) == len(read_export(release / "journal.csv"))
        for quote in quotes:
            again = run_rfq("replay", quote["quote_id"], "--data-dir", data_dir)
            names = ("price", "delta", "reason", "fill_probability", "breakdown", "model_version")
            expected = {name: quote[name] for name in names if name in quote}
            expected |= {"matches": True, "traded": said["outcomes"].get(quote["quote_id"])}
            assert list(differences(expected, again)) == [], quote


def test_desks_models_halts_jobs_and_the_audit_trail_are_whole(said, untouched):
    for path, listing in said["listings"].items():
        assert list(differences(listing, untouched.http.get(path).json(), path)) == []


def test_the_live_models_and_halts_give_the_same_answers(said, untouched):
    for asked in said["last"]:
        answer = untouched.post(asked["path"], asked["body"])
        before = [lasting(quote) for quote in scenario.quotes_in(asked["answer"])]
        assert list(differences(before, scenario.quotes_in(answer))) == [], asked["body"]


def test_a_service_keeps_the_journal_and_its_outcomes(release, said, untouched, tmp_path):
    if time.time() - said["captured_at"] > LONGEST_JOURNAL_SECONDS - 86_400:
        pytest.skip("no setting makes a service keep quotes this old")
    check_journal(release, said, untouched.data_dir, tmp_path / "journal.csv")
    for quote_id, traded in said["outcomes"].items():
        answer = untouched.http.post(f"/quotes/{quote_id}/outcome", json={"traded": not traded})
        assert answer.json()["code"] == "conflict"


@pytest.fixture(scope="module")
def changed(release, said, tmp_path_factory):
    with serving(release, said, tmp_path_factory.mktemp("changed")) as server:
        yield server


def test_nothing_is_gone_from_the_surface(release, changed):
    released = Surface.from_dict(json.loads((release / "surface.json").read_text()))
    broken = broken_promises(released, survey(changed.url, changed.data_dir, release))
    assert not broken, "\n".join(broken)


def test_every_stored_model_can_go_live_and_its_desk_be_solved_again(said, changed):
    changed.post("/resume", {"desk": "timed"})
    for model in said["listings"]["/models"]["models"]:
        changed.post(f"/models/{model['version']}/activate", {})
        asked = next(each for each in said["last"] if each["body"]["desk"] == model["desk"])
        quote = scenario.quotes_in(changed.post(asked["path"], asked["body"]))[0]
        assert (quote["status"], quote["model_version"]) == ("quoted", model["version"])
    jobs = changed.post("/recompute", {})["jobs"]
    assert len(jobs) == len(said["listings"]["/desks"]["desks"])
    for job in jobs:
        finished = changed.await_job(job["job_id"])
        assert finished["status"] in ("succeeded", "held"), finished


@pytest.mark.parametrize(
    "command",
    [[Path(sys.executable).with_name("rfq")], [sys.executable, "-m", "rfq_quoter"]],
    ids=["rfq", "python -m rfq_quoter"],
)
def test_both_ways_to_start_work(release, command, tmp_path):
    printed = subprocess.check_output([*command, "--version"], text=True, cwd=tmp_path)
    assert printed.startswith("rfq-quoter ")
