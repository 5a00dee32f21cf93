"""The largest inputs that are accepted. docs/limits.md gives the reasons."""

MEAN = 1e7
ARL0 = 1e6
PERIOD = 65_000
TABLE_ENTRIES = 1 << 25
REPLICATIONS = 2_000_000_000
HORIZON = 2_000_000_000
MEMBERS = 16
STREAMS = 64
