"""Random numbers, matrices, autoregressions, regressions and log-linear fits."""
