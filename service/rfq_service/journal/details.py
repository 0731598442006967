"""What an outcome may say besides whether the quote traded, and how that is written down."""

from typing import NamedTuple

import orjson


class Details(NamedTuple):
    size_done: float | None = None
    price_done: float | None = None
    cover: float | None = None
    traded_away: bool | None = None
    # Last, as it alone survives a change to `traded`.
    later_mid: float | None = None

    def encode(self) -> str:
        """Each as JSON, or as nothing, and followed by a comma."""
        return "".join("," if each is None else f"{orjson.dumps(each).decode()}," for each in self)

    @classmethod
    def decode(cls, text: bytes) -> "Details":
        parts = text.split(b",")[: len(cls._fields)]
        return cls(*(orjson.loads(part) if part else None for part in parts))
