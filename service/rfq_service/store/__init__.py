"""Everything kept in Redis. docs/how-it-works/service.md describes the keys and the rules."""
