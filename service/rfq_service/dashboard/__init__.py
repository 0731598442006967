"""The operations page. It is static files: the browser reads the public API for its data."""
