"""A design on new counts, and backtests."""
