"""The limit for a target, and what estimation error does to it."""
