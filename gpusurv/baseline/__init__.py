"""Fitting a model to history, and its diagnostics."""
