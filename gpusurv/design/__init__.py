"""Questions put to the engine: limits, run lengths, comparisons and the best parameters."""
