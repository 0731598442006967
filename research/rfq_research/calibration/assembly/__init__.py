"""From estimates to a whole desk, with what they lack taken from a base desk or defaults."""
