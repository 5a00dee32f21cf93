"""Errors, argument checks, bounds, specs and safe writing."""
