"""Farrington Flexible: a regression that is refitted for each week."""
