from contextlib import closing

import pytest

from rfq_quoter import InputError, SolveError
from rfq_service.control import Control
from rfq_service.settings import Settings
from rfq_service.store.embedded import run_embedded_store
from rfq_service.store.requests import Spec
from rfq_service.supervisor.seeding import read_desks, seed
from tests.support.server import ThreadServer
from tests.support.store import publish, run_jobs, small_desk, wait_for

DESK, CHANGED = small_desk(), small_desk(aversion=1e-6)


def start_with(control, *desks):
    """The number of solves that this start asks for."""
    before = len(control.jobs())
    seed(control, [Spec.of(desk) for desk in desks])
    return len(control.jobs()) - before


def test_only_a_new_or_changed_file_is_solved(control, settings):
    assert [start_with(control, DESK), start_with(control, DESK)] == [1, 0]
    run_jobs(settings)
    assert [start_with(control, DESK), start_with(control)] == [0, 0]
    assert start_with(control, CHANGED) == 1


def test_a_restart_does_not_undo_a_change_made_over_http(control, settings):
    start_with(control, DESK)
    publish(settings, CHANGED)
    assert start_with(control, DESK) == 0
    assert start_with(control, CHANGED) == 0


def test_a_replica_with_an_old_file_leaves_the_shared_desk_and_says_so(control, settings):
    for desk in (DESK, CHANGED):
        start_with(control, desk)
        run_jobs(settings)
    assert start_with(control, DESK) == 0
    assert control.audit()[0].action == "ignore"
    with ThreadServer(settings) as server:

        def complains():
            return "earlier version of its file" in str(server.get("/health")["problems"])

        assert server.get("/spec")["risk"]["aversion"] == 1e-6
        assert complains()
        assert start_with(control, CHANGED) == 0
        wait_for(lambda: not complains())


def test_on_one_machine_an_earlier_file_is_applied(tmp_path):
    settings = Settings(data_dir=tmp_path)
    with run_embedded_store(settings), closing(Control(settings)) as control:
        assert [start_with(control, desk) for desk in (DESK, CHANGED, DESK)] == [1, 1, 1]


def test_a_file_whose_solve_failed_is_tried_again(control, settings):
    def fail(desk, **options):
        raise SolveError("no")

    start_with(control, DESK)
    run_jobs(settings, fail)
    assert start_with(control, DESK) == 1


def test_the_example_fills_an_empty_store_and_gives_way_to_a_real_desk(control):
    assert [start_with(control), start_with(control)] == [1, 0]
    assert [desk.name for desk in control.desks()] == ["paper-30"]
    start_with(control, DESK)
    assert [desk.name for desk in control.desks()] == ["small"]


def test_the_example_stays_once_it_is_asked_for_by_name(control):
    start_with(control)
    seed(control, read_desks(["paper-30"]))
    start_with(control, DESK)
    assert [desk.name for desk in control.desks()] == ["paper-30", "small"]


def test_two_files_cannot_share_a_name(tmp_path):
    paths = [tmp_path / "a.json", tmp_path / "b.json"]
    for path, desk in zip(paths, (DESK, CHANGED), strict=True):
        path.write_bytes(desk.to_json())
    with pytest.raises(InputError, match=r"b\.json: name: .*a\.json is 'small' too"):
        read_desks(paths)
