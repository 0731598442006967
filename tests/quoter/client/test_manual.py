"""The client's example in the manual runs as written."""

import re
from pathlib import Path

from rfq_quoter.client import Client
from tests.support.api import deployed
from tests.support.store import run_jobs, small_desk, solve_once

MANUAL = Path(__file__).parents[3] / "docs/reference/python.md"


def test_the_example_runs(tmp_path, monkeypatch):
    example = re.search(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[1]
    desk_file = tmp_path / "desk.json"
    desk_file.write_bytes(small_desk(aversion=7e-7).to_json())
    printed = []
    with deployed(tmp_path, small_desk()) as deployment:
        url, look = deployment.replica().url, Client.job
        # There is no worker, so the job is done when the example first looks at it.
        monkeypatch.setattr(Client, "job", lambda *a: run_jobs(deployment.settings) or look(*a))
        code = example.replace("http://127.0.0.1:8000", url)
        code = code.replace('"desk.toml"', repr(str(desk_file)))
        exec(code, {"print": lambda *words: printed.append(words)})

    quote, *ladder, job = printed
    model = solve_once(small_desk())
    assert quote[0] == model.quote("BOND1", "bid", 12_500, {"BOND1": 40_000}, mid=100).price
    assert [size for size, _ in ladder] == [5_000, 10_000, 25_000]
    assert job == ("succeeded",)
