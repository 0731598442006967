"""From a desk to a checked model."""
