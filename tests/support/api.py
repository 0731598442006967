"""Fixtures and checks that the tests of the HTTP layer share."""

from contextlib import ExitStack, contextmanager

from rfq_service.settings import Settings
from tests.support.redis import RedisServer
from tests.support.server import ThreadServer
from tests.support.store import publish, small_desk

SECRETS = {
    role: f"{role}-secret-0123456789" for role in ("quote", "read", "halt", "market", "admin")
}
KEYS = ",".join(f"{role}-user:{role}:{secret}" for role, secret in SECRETS.items())


def bearer(role):
    return {"authorization": f"Bearer {SECRETS[role]}"}


class Deployment:
    """A Redis of its own, with as many replicas as a test starts."""

    def __init__(self, stack, directory):
        self._stack = stack
        self.redis = stack.enter_context(RedisServer(directory / "redis"))
        self.settings = Settings(redis_url=self.redis.url, hold_move="off")

    def publish(self, desk=None):
        return publish(self.settings, desk or small_desk())

    def replica(self, *, key=None, **settings):
        settings = Settings(redis_url=self.redis.url, **settings)
        return self._stack.enter_context(ThreadServer(settings, key=key))


@contextmanager
def deployed(directory, *desks):
    with ExitStack() as stack:
        deployment = Deployment(stack, directory)
        for desk in desks:
            deployment.publish(desk)
        yield deployment


def problem(response, status):
    """The problem document of a response, once its form has been checked."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    document = response.json()
    assert document["status"] == status
    assert document["title"]
    assert document["detail"]
    assert document["request_id"]
    return document


def samples(server):
    """/metrics as {(name, label values in the order of their names): value}."""
    from prometheus_client.parser import text_string_to_metric_families

    response = server.http.get("/metrics")
    assert response.status_code == 200, response.text
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(response.text)
        for sample in family.samples
    }
