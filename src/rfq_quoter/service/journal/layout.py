"""Where the journal lives in Redis. One hash tag lets a script change all of it at once.

Quotes are written in chunks, one stream entry each. A chunk's key starts with its time, and a
quote's id starts with its chunk's key, so the sorted sets below are in order of time.
"""

FORMAT = 1

STREAM = "rfq:{journal}:quotes"
"""Entries with the fields `format`, `data`, `quotes` (a count) and `versions` (a JSON list)."""

INDEX = "rfq:{journal}:index"
"""Sorted by name: CHUNK_KEY:STREAM_ID."""

OUTCOMES = "rfq:{journal}:outcomes"
"""Sorted by name: QUOTE_ID:1 for a trade, QUOTE_ID:0 for a miss."""

VERSIONS = "rfq:{journal}:versions"
"""For each model version, the number of chunks that name it."""

TOTALS = "rfq:{journal}:totals"
"""`format`, `bytes`, `quotes`, `lost`, and `trimmed`: the key of the last chunk to have left."""


def hits_key(hour: int) -> str:
    """Sums for the hit ratio of the quotes given in one hour since the epoch."""
    return f"rfq:{{journal}}:hits:{hour}"
