"""Simulated clients, played against a running service through its public API."""
