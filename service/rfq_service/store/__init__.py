"""Everything kept in Redis. docs/storage.md describes the keys and the rules."""
