import os
from contextlib import closing

import pytest


@pytest.fixture(autouse=True)
def _own_environment():
    """The developer's RFQ_* variables do not reach a test, nor a test's flags the next test."""

    def take_away():
        return {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("RFQ_")}

    saved = take_away()
    yield
    take_away()
    os.environ.update(saved)


@pytest.fixture
def redis_server(tmp_path):
    from tests.support.redis import RedisServer

    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def settings(redis_server):
    from rfq_service.settings import Settings

    return Settings(redis_url=redis_server.url)


@pytest.fixture
def control(settings):
    from rfq_service.control import Control

    with closing(Control(settings)) as control:
        yield control
