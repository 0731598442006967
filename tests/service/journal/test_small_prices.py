from rfq_quoter import parse_desk
from tests.support.api import deployed
from tests.support.commands import rfq  # noqa: F401
from tests.support.redis import wait_for

DESK = {
    "name": "s",
    "risk": {"aversion": 1e-5, "limit": 2.5e9},
    "flow": {
        "rate": 30,
        "fill": {"curve": "logistic", "alpha": 0.7, "beta": 3e8},
        "sizes": {"values": [1e11], "probabilities": [1]},
    },
    "assets": [{"id": "A", "mid": 1e-5, "volatility": 5e-8}],
}


def test_replay_shows_the_digits_of_a_small_price(tmp_path, rfq):  # noqa: F811
    with deployed(tmp_path, parse_desk(DESK)) as deployment:
        server = deployment.replica()
        quote = server.quote(asset="A", size=1e11, inventory={}, mid=1e-5)
        wait_for(lambda: server.get("/health")["journal"]["quotes"])
        ran = rfq("replay", quote["quote_id"], "--redis-url", deployment.redis.url)
    assert "+4.393e-09  their sum" in ran.out
