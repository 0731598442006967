"""The record of every quote and of its outcome."""
