import subprocess
from pathlib import Path

import pytest
from structlog.testing import capture_logs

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


def written(settings):
    with run_embedded_store(settings), connect(settings) as redis:
        redis.set("a", "b")
    (file,) = settings.data_dir.glob("store/appendonlydir/*.incr.aof")
    return file


SET = b"*3\r\n$3\r\nSET\r\n$1\r\na\r\n$4\r\nlost\r\n"


@pytest.mark.parametrize(
    "tail",
    [bytes(4096), SET[:-4] + bytes(4096), b"*1\r\n$5\r\nMULTI\r\n" + SET + bytes(9), b"\xfe?"],
    ids=["zeros", "within a value", "within a transaction", "noise"],
)
def test_a_torn_tail_is_cut_off_and_a_copy_kept(settings, tail):
    file = written(settings)
    torn = file.read_bytes() + tail
    file.write_bytes(torn)
    with capture_logs() as logs, run_embedded_store(settings), connect(settings) as redis:
        assert redis.get("a") == b"b"
    assert logs[0]["bytes_lost"] == len(tail)
    assert Path(logs[0]["copy"]).read_bytes() == torn


@pytest.mark.parametrize("tail", [b"", bytes(64)], ids=["alone", "with a torn tail"])
def test_worse_damage_is_left_alone_and_the_command_given_mends_it(settings, tail):
    file = written(settings)
    damaged = file.read_bytes() + b"*2\r\n!rot" + SET + tail
    file.write_bytes(damaged)
    with pytest.raises(RfqQuoterError, match="damaged") as error, run_embedded_store(settings):
        pass
    assert file.read_bytes() == damaged
    (command,) = (line for line in str(error.value).splitlines() if line.startswith("  "))
    subprocess.run(command, shell=True, check=True, capture_output=True)
    with run_embedded_store(settings), connect(settings) as redis:
        assert redis.get("a") == b"b"


def test_a_damaged_snapshot_can_be_set_aside(settings):
    (base,) = written(settings).parent.glob("*.base.rdb")
    base.write_bytes(base.read_bytes()[:30])
    with pytest.raises(RfqQuoterError, match="start empty") as error, run_embedded_store(settings):
        pass
    subprocess.run(str(error.value).splitlines()[-2], shell=True, check=True)
    with run_embedded_store(settings), connect(settings) as redis:
        assert redis.dbsize() == 0


def test_a_reader_does_not_make_a_store_where_there_is_none(settings):
    with pytest.raises(InputError, match="there is no store"), reachable_store(settings):
        pass
    assert not settings.data_dir.exists()
