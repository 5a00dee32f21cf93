"""The default method. docs/real-data.md gives its formulas, and constants.py its numbers.

=================  ==========================================================================
chart.py           the chart that users see, with the estimates that the step needs
step.py            one period: the forecast, the count's errors, and the statistic
against_years.py   that step for a design with a history: usual levels, dips and records
records.py         the highest counts at each time of the last five years
frozen.py          the step of stored designs of format 3
fit.py             the fit, from baseline/stretches.py and the next four
regression.py      the season, the levels and the dispersion
dependence.py      the autocorrelation, and the processes that the history leaves plausible
level.py           how fast the forecast should follow the counts
spread.py          how widely they scatter around it
processes.py       the false alarms on the plausible processes
limit.py           the limit that those give, and its one correction
sensitivity.py     the smallest rise that the design finds
episodes.py        the step on real counts: when an alarm opens and closes
follow.py          many designs over their counts at once
method.py          all of it as a `Method`
=================  ==========================================================================
"""
