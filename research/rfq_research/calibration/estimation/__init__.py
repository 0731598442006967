"""The statistics: arrays in, estimates with their errors out."""
