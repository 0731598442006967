import pytest

from rfq_quoter import InputError, SolveError
from rfq_service.store.requests import Spec
from rfq_service.supervisor.seeding import read_desks, seed
from tests.support.store import publish, run_jobs, small_desk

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
    assert start_with(control, DESK) == 1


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
