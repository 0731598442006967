"""A desk brought up to date from daily closes and its own outcomes. No I/O, and no clock."""
