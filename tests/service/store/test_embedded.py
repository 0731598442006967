import pytest

from rfq_quoter import InputError, RfqQuoterError
from rfq_service.settings import Settings
from rfq_service.store import embedded
from rfq_service.store.connection import connect
from rfq_service.store.embedded import reachable_store, run_embedded_store
from tests.support.redis import wait_for


@pytest.fixture
def settings(tmp_path):
    return Settings(data_dir=tmp_path / 'it\'s "data" 100%')


def test_a_store_that_outlived_its_parent_is_stopped_and_its_data_kept(settings):
    with run_embedded_store(settings):
        directory = settings.data_dir / "store"
    with (directory / "valkey.lock").open("a") as running:
        assert embedded._lock(running)
        path = embedded.embedded_socket_path(settings.data_dir)
        embedded._make_private(path.parent)
        orphan = embedded._spawn(directory, path, running)
    try:
        with connect(settings) as redis:
            wait_for(lambda: embedded._answers(redis))
            redis.set("kept", "yes")
            with run_embedded_store(settings):
                assert orphan.wait(10) == 0
                assert redis.get("kept") == b"yes"
    finally:
        orphan.kill()


def test_damaged_data_stops_the_start_and_is_left_alone(settings):
    with run_embedded_store(settings), connect(settings) as redis:
        redis.set("a", "b")
    (file,) = settings.data_dir.glob("store/appendonlydir/*.incr.aof")
    damaged = b"*2\r\n!rot" + file.read_bytes()
    file.write_bytes(damaged)
    with pytest.raises(RfqQuoterError, match=r"valkey\.log ends"), run_embedded_store(settings):
        pass
    assert file.read_bytes() == damaged


def test_a_reader_does_not_make_a_store_where_there_is_none(settings):
    with pytest.raises(InputError, match="there is no store"), reachable_store(settings):
        pass
    assert not settings.data_dir.exists()
