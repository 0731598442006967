"""Which models the journal still needs."""

from typing import cast

from redis import Redis

from rfq_quoter.service.journal import layout


def journaled_versions(redis: Redis) -> set[str]:
    """The model versions that a quote in the journal names. Replay needs each of them."""
    versions = cast(list[bytes | str], redis.hkeys(layout.VERSIONS))
    return {each.decode() if isinstance(each, bytes) else each for each in versions}
