import os

from rfq_service.supervisor import run_directory as module
from rfq_service.supervisor.run_directory import run_directory


def test_only_an_abandoned_directory_is_swept(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "IN_MEMORY", tmp_path)
    abandoned, just_made = tmp_path / "rfq-run-old", tmp_path / "rfq-run-new"
    with run_directory() as in_use:
        for directory in (abandoned, just_made):
            directory.mkdir()
        for directory in (abandoned, in_use):
            os.utime(directory, (0, 0))
        with run_directory() as second:
            assert set(tmp_path.iterdir()) == {in_use, just_made, second}
    assert list(tmp_path.iterdir()) == [just_made]
