"""`rfq simulate`."""

import os
import pty
import signal
import subprocess
import sys

import pytest

from rfq_quoter import parse_desk, simulate, solve
from tests.support.commands import desk_file, two_bonds

DESK = "paper-2-one-factor"
SHORT = ("--days", 2, "--paths", 200, "--seed", 7)


def test_one_policy_has_the_librarys_figures_at_the_top_level(rfq):
    facts = rfq("simulate", DESK, "--policy", "none", *SHORT, "--json").json()
    expected = simulate(solve(parse_desk(two_bonds())), ["none"], days=2, paths=200, seed=7)["none"]
    for key in ("mean_pnl", "stdev_pnl", "stdev_rfq", "objective"):
        assert facts[key] == getattr(expected, key)
        assert facts[f"{key}_stderr"] == getattr(expected, f"{key}_stderr")
    assert facts["policies"] == {"none": expected.to_dict()}
    assert (facts["policy"], facts["differences"]) == ("none", [])


def test_several_policies_meet_the_same_rfqs_and_are_paired(rfq):
    flags = ("--policy", "myopic, None", "--policy", "riccati,none")
    facts = rfq("simulate", DESK, *flags, *SHORT, "--json").json()
    results = facts["policies"]
    assert list(results) == ["myopic", "none", "riccati"]
    assert "objective" not in facts
    assert len({result["rfqs"] for result in results.values()}) == 1
    pairs = {(pair["policy"], pair["baseline"]): pair for pair in facts["differences"]}
    assert set(pairs) == {("none", "myopic"), ("riccati", "myopic"), ("riccati", "none")}
    for (policy, baseline), pair in pairs.items():
        gain = results[policy]["objective"] - results[baseline]["objective"]
        assert pair["objective"] == pytest.approx(gain)
    assert pairs["riccati", "none"]["objective_stderr"] < results["none"]["objective_stderr"] / 2


def test_the_printout_does_not_depend_on_threads(rfq):
    one, three = (
        rfq("simulate", DESK, "--policy", "none,riccati", *SHORT, "--threads", count).out
        for count in (1, 3)
    )
    assert one == three
    assert "200 paths of 2 days from a flat book, seed 7" in one
    assert "riccati less none" in one


def test_days_default_to_the_horizon_and_cannot_pass_it(rfq, tmp_path):
    path = desk_file(tmp_path, two_bonds(horizon={"days": 1.5}))
    facts = rfq("simulate", path, "--json").json()
    assert (facts["policy"], facts["days"], facts["paths"]) == ("riccati", 1.5, 2000)
    assert rfq("simulate", path, "--days", 2) == (
        2,
        "",
        "error: --days: must be within the desk's horizon, 1.5\n",
    )


def test_monte_carlo_uses_the_inner_paths_asked_for(rfq, tmp_path):
    path = desk_file(tmp_path, two_bonds(monte_carlo={"days": 0.5}))
    run = ("simulate", path, "--policy", "monte_carlo", "--days", 1, "--paths", 4, "--json")
    default, fewer = rfq(*run).json(), rfq(*run, "--eta-paths", 2).json()
    assert (default["eta_paths"], fewer["eta_paths"]) == (16, 2)
    assert default["objective"] != fewer["objective"]


def test_a_run_too_short_for_any_rfq_is_still_reported(rfq):
    ran = rfq("simulate", DESK, "--policy", "none,riccati", "--days", 1e-9, "--paths", 2)
    assert ran.code == 0
    assert "nan" not in ran.out


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--policy", "ricati", "did you mean 'riccati'"),
        ("--policy", "", "use one of myopic"),
        ("--days", "0", "above 0"),
        ("--days", "nan", "finite"),
        ("--days", "1e12", "one path would hold"),
        ("--paths", "1", "from 2"),
        ("--paths", "1" + "0" * 30, "from 2"),
        ("--seed", "-1", "from 0"),
        ("--eta-paths", "0", "from 2"),
        ("--threads", "0", "from 1"),
    ],
)
def test_a_bad_flag_exits_2_and_is_named(rfq, flag, value, cause):
    ran = rfq("simulate", DESK, flag, value, "--json")
    assert (ran.code, ran.out) == (2, "")
    assert f"error: {flag}: " in ran.err
    assert cause in ran.err


def read_until(terminal, wanted, times=1):
    shown = b""
    while shown.count(wanted) < times:
        shown += os.read(terminal, 4096)
    return shown


@pytest.mark.timeout(240)
def test_ctrl_c_under_the_bar_stops_a_compiled_loop_and_restores_the_cursor():
    """A path here takes hours, and all of it is one call into a kernel."""
    endless = ["--policy", "monte_carlo", "--days", "10000", "--paths", "2", "--threads", "1"]
    terminal, theirs = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "rfq_quoter", "simulate", DESK, *endless],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm", "COLUMNS": "120"},
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    try:
        assert b"10%" in read_until(terminal, b"monte_carlo", times=10)
        process.send_signal(signal.SIGINT)
        last_words = read_until(terminal, b"interrupted")
        assert process.communicate(timeout=30)[0] == b""
    finally:
        process.kill()
        os.close(terminal)
    assert process.returncode == 130
    assert b"\x1b[?25h" in last_words
    assert b"Traceback" not in last_words
