"""How well charts do: run lengths by either method, comparisons, tuning, delivered rates."""
