"""Three ways to score an outbreak detector. docs/real-data.md has the default's figures.

python -m benchmarks.yardsticks.spoiled     # invented histories, each spoiled in one way
python -m benchmarks.yardsticks.yardstick   # real series, five years and the sixth
python -m benchmarks.yardsticks.years       # the same, on the years since July 2022
python -m benchmarks.yardsticks.rules       # what each of the default's rules buys

The real series are not distributed. They are read from the folder `series` beside
GPUSURV_REAL_DATA. Each is a CSV file with a `date` column, and a column for each stream.
"""
