"""Whether each quote traded, and the sums of outcomes that the hit ratio is read from."""

import time
from collections.abc import Iterable
from typing import Any, Literal

from redis import Redis

from rfq_service.journal.hit_ratio import SLOT_SECONDS, HitRatio, Sums, hit_ratio
from rfq_service.journal.ids import QuoteId, desk_tag
from rfq_service.journal.layout import FORMAT, JournalKeys, check_format
from rfq_service.settings import Settings

HOURS_KEPT = 24

Result = Literal["recorded", "repeated", "amended", "conflict", "expired"]

_RECORD = """
local outcomes, index, totals, hits = unpack(KEYS)
local format, id, key, opened_ms, traded, amend, slot, predicted, expires_at = unpack(ARGV)
local stored = tonumber(redis.call('HGET', totals, 'format') or format)
if stored > tonumber(format) then return {stored, ''} end
local this, other = id .. ':' .. traded, id .. ':' .. (1 - traded)
if redis.call('ZSCORE', outcomes, this) then return {stored, 'repeated'} end
local result = 'recorded'
if redis.call('ZSCORE', outcomes, other) then
  if amend == '0' then return {stored, 'conflict'} end
  redis.call('ZADD', outcomes, 0, this)
  redis.call('ZREM', outcomes, other)
  redis.call('HINCRBY', hits, slot .. ':traded', 2 * traded - 1)
  result = 'amended'
else
  if tonumber(opened_ms) <= tonumber(redis.call('HGET', totals, 'trimmed_ms') or 0)
    and redis.call('ZLEXCOUNT', index, '[' .. key, '(' .. key .. '~') == 0 then
    return {stored, 'expired'}
  end
  redis.call('ZADD', outcomes, 0, this)
  redis.call('HINCRBY', hits, slot .. ':outcomes', 1)
  redis.call('HINCRBY', hits, slot .. ':traded', traded)
  redis.call('HINCRBYFLOAT', hits, slot .. ':expected', predicted)
end
redis.call('EXPIREAT', hits, expires_at)
return {stored, result}
"""


class Outcomes:
    """Every call blocks."""

    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._keys = JournalKeys(settings.key_prefix)
        self._max_age_seconds = settings.journal_max_days * 86_400
        self._record = redis.register_script(_RECORD)

    def record(self, quote: QuoteId, *, traded: bool, amend: bool) -> Result:
        """`quote` must be a priced one. It need not have reached the journal yet."""
        seconds = quote.epoch_ms // 1000
        if time.time() - quote.epoch_ms / 1000 > self._max_age_seconds:
            return "expired"
        keys, hour = self._keys, seconds // 3600
        reply: Any = self._record(
            [keys.outcomes, keys.index, keys.totals, keys.hits(hour)],
            [
                *(FORMAT, quote.text, quote.chunk_key, quote.epoch_ms, int(traded), int(amend)),
                f"{quote.desk_tag}:{seconds // SLOT_SECONDS}",
                f"{quote.fill_probability:.9f}",
                (hour + HOURS_KEPT + 2) * 3600,
            ],
        )
        check_format(reply[0])
        result: Result = reply[1].decode()
        return result

    def hit_ratios(self, desks: Iterable[str], now_seconds: float) -> list[HitRatio]:
        this_hour = int(now_seconds) // 3600
        reads = self._redis.pipeline(transaction=False)
        for hour in range(this_hour - HOURS_KEPT, this_hour + 1):
            reads.hgetall(self._keys.hits(hour))
        slots_by_tag: dict[str, dict[int, Sums]] = {}
        for fields in reads.execute():
            for name, value in fields.items():
                tag, slot, which = name.decode().split(":")
                sums = slots_by_tag.setdefault(tag, {}).setdefault(int(slot), Sums())
                setattr(sums, which, float(value))
        return [
            hit_ratio(desk, slots_by_tag.get(desk_tag(desk), {}), now_seconds) for desk in desks
        ]
