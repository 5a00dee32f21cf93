"""Run lengths and limits from a Markov chain."""
