"""Run lengths and outbreaks at given limits."""
