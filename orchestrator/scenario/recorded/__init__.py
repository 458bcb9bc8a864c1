"""Recorded data: finding its files, parsing them once into a dataset, and judging that."""
