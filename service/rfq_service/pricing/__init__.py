"""From the bytes of a request to prices. Knows no transport."""
