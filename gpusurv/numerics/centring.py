"""Float32 has seven digits, so what varies little around a large value is measured from there."""

import math

# Nearer to zero than so many standard deviations, a millionth of a value (the allowance for a tie)
# is under a ten-thousandth of a deviation, which moves no run length by a part in a thousand.
_FAR = 100


def origin_for(mean: float, sd: float, memory: float = 1.0) -> float:
    """0 if that is near enough, and otherwise a round number within a deviation of the mean.

    `memory` is the number of periods over which rounding errors add up. Each is a sixteenth of the
    allowance for a tie.
    """
    if not 0 < sd * _FAR < abs(mean) * (1 + (memory - 1) / 16):
        return 0.0
    return round(float(mean), -math.floor(math.log10(sd)))


def rounded_near(value: float, origin: float, digits: int) -> float:
    """With so many significant digits in its distance from `origin`."""
    return origin + float(f"{value - origin:.{digits}g}")
