"""What a feed has said of a desk's market: the latest of each figure, and daily closes.

They are kept apart from the spec, so that neither can overwrite the other. A value is stored as
`FIGURE TIME RECEIVED`: the feed's time in seconds, and the stamp of its arrival in Redis.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import orjson

from rfq_service.store.errors import LaterFormatError, UnreadableError
from rfq_service.store.keys import Keys
from rfq_service.store.store import Store

FORMAT = 1
DAY_SECONDS = 86_400
CLOSE_DAYS = 400
MAX_PAIRS = 20_000
MID, VOLATILITY, CORRELATION = "mid", "volatility", "correlation"
# No asset's id holds a control character.
_APART = "\x1f"

_PRELUDE = """
local stored = tonumber(redis.call('HGET', KEYS[1], 'format') or ARGV[1])
if stored > tonumber(ARGV[1]) then return {'format', stored} end
local now = redis.call('TIME')
local received = string.format('%.0f', now[1] * 1000000 + now[2])
local changed = false
-- 1 if the figure is now the latest, and 0 if a later one is known.
local function put(key, field, figure, time)
  local new, old = string.format('%.17g %s ', figure, time), redis.call('HGET', key, field)
  if old and tonumber(string.match(old, ' (%S+) ')) > tonumber(time) then return 0 end
  if not old or string.sub(old, 1, #new) ~= new then
    redis.call('HSET', key, field, new .. received)
    changed = true
  end
  return 1
end
local function finish(taken)
  if changed then redis.call('HSET', KEYS[1], 'format', ARGV[1], 'changed', received) end
  return {'taken', taken}
end
"""
# With the flags line, a full Redis refuses the script before its first write.
_UPDATE = f"""#!lua
{_PRELUDE}
local totals, mids, volatilities, pairs_, closes = unpack(KEYS)
local time, expires_at, revision, update = ARGV[2], ARGV[3], ARGV[4], cjson.decode(ARGV[5])
local taken = 0
if next(update[3]) then
  if (redis.call('HGET', totals, 'pairs') or '0') ~= revision then return {{'raced', 0}} end
  redis.call('HINCRBY', totals, 'pairs', 1)
end
for at, key in ipairs({{mids, volatilities, pairs_}}) do
  for field, figure in pairs(update[at]) do taken = taken + put(key, field, figure, time) end
end
for asset, mid in pairs(update[1]) do put(closes, asset, mid, time) end
redis.call('EXPIREAT', closes, expires_at)
return finish(taken)
"""
_SEED = f"""#!lua
{_PRELUDE}
local taken = 0
for at, day in ipairs(cjson.decode(ARGV[2])) do
  for asset, price in pairs(day[3]) do taken = taken + put(KEYS[at + 1], asset, price, day[1]) end
  redis.call('EXPIREAT', KEYS[at + 1], day[2])
end
return finish(taken)
"""
_FORGET = """#!lua flags=allow-oom
for field, received in pairs(cjson.decode(ARGV[1])) do
  local old = redis.call('HGET', KEYS[1], field)
  if old and string.match(old, '%S+$') == received then redis.call('HDEL', KEYS[1], field) end
end
"""


class Fed(NamedTuple):
    figure: float
    epoch_seconds: float
    received: int


# By kind, then by asset or pair.
Figures = dict[str, dict[str, Fed]]


def pair(one: str, other: str) -> str:
    return _APART.join(sorted((one, other)))


def assets_of(field: str) -> list[str]:
    return field.split(_APART)


def day_of(epoch_seconds: float) -> int:
    return int(epoch_seconds // DAY_SECONDS)


def all_keys(keys: Keys, desk: str, today: int) -> list[str]:
    closes = (_closes_key(keys, desk, day) for day in range(today - CLOSE_DAYS, today + 2))
    return [keys.market(desk), keys.market(desk, "basis"), *_figure_keys(keys, desk), *closes]


def update(
    store: Store,
    desk: str,
    figures: Mapping[str, Mapping[str, float]],
    epoch_seconds: float,
    pairs_revision: int,
) -> int | None:
    """How many figures were the latest. None if the correlations changed since they were read."""
    day = day_of(epoch_seconds)
    keys = [store.keys.market(desk), *_figure_keys(store.keys, desk)]
    keys.append(_closes_key(store.keys, desk, day))
    body = orjson.dumps([figures[kind] for kind in (MID, VOLATILITY, CORRELATION)])
    arguments = (FORMAT, f"{epoch_seconds:.6f}", _expiry(day), pairs_revision, body)
    return _taken(store.redis.eval(_UPDATE, len(keys), *keys, *arguments))


def seed_closes(store: Store, desk: str, closes: Mapping[int, Mapping[str, float]]) -> int:
    """Each is taken to be the last price of its day."""
    keys = [store.keys.market(desk), *(_closes_key(store.keys, desk, day) for day in closes)]
    days = [(str((day + 1) * DAY_SECONDS), str(_expiry(day)), closes[day]) for day in closes]
    return _taken(store.redis.eval(_SEED, len(keys), *keys, FORMAT, orjson.dumps(days))) or 0


def read_figures(store: Store, desk: str) -> Figures:
    reads = store.redis.pipeline().hget(store.keys.market(desk), "format")
    for key in _figure_keys(store.keys, desk):
        reads.hgetall(key)
    stored, *found = reads.execute()
    _check_format(stored)
    return dict(zip((MID, VOLATILITY, CORRELATION), map(_parsed, found), strict=True))


def read_pairs(store: Store, desk: str) -> tuple[int, dict[str, Fed]]:
    """The correlations, and their revision for `update`."""
    reads = store.redis.pipeline().hget(store.keys.market(desk), "pairs")
    revision, found = reads.hgetall(store.keys.market(desk, CORRELATION)).execute()
    return int(revision or 0), _parsed(found)


def read_closes(store: Store, desk: str, days: Iterable[int]) -> dict[int, dict[str, Fed]]:
    reads, days = store.redis.pipeline(transaction=False), list(days)
    for day in days:
        reads.hgetall(_closes_key(store.keys, desk, day))
    return {day: _parsed(found) for day, found in zip(days, reads.execute(), strict=True) if found}


def forget(store: Store, desk: str, kind: str, figures: Mapping[str, Fed]) -> None:
    """Any that has been fed again meanwhile stays."""
    if figures:
        stamps = {field: str(fed.received) for field, fed in figures.items()}
        store.redis.eval(_FORGET, 1, store.keys.market(desk, kind), orjson.dumps(stamps))


def changed_at(store: Store, desk: str) -> int:
    """The stamp of the last change, or 0."""
    return int(store.redis.hget(store.keys.market(desk), "changed") or 0)


def _figure_keys(keys: Keys, desk: str) -> list[str]:
    return [keys.market(desk, kind) for kind in (MID, VOLATILITY, CORRELATION)]


def _closes_key(keys: Keys, desk: str, day: int) -> str:
    return keys.market(desk, "closes", str(day))


def _expiry(day: int) -> int:
    return (day + 1 + CLOSE_DAYS) * DAY_SECONDS


def _taken(reply: list[Any]) -> int | None:
    if reply[0] == b"format":
        _check_format(reply[1])
    return None if reply[0] == b"raced" else int(reply[1])


def _check_format(stored: bytes | int | None) -> None:
    if stored is not None and int(stored) > FORMAT:
        raise LaterFormatError(
            f"the market data has format {int(stored)} and this release reads up to {FORMAT}: "
            "upgrade rfq-quoter"
        )


def _parsed(found: Mapping[bytes, bytes]) -> dict[str, Fed]:
    try:
        return {
            field.decode(): Fed(float(figure), float(time), int(received))
            for field, value in found.items()
            for figure, time, received in [value.split()]
        }
    except ValueError:
        raise UnreadableError("the market data is corrupt in Redis: send it again") from None
