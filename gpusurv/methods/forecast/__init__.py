"""The default method. docs/real-data.md gives its formulas, and constants.py its numbers.

=================  ==========================================================================
step.py            one period: the forecast, the count's errors, and the statistic
chart.py           the chart that users see, with the estimates that the step needs
season.py          the yearly pattern of a history
regression.py      that and the trend, without the history's epidemics and suppressed years
rivals.py          how fast the forecast should follow the counts
level.py           that, and how widely they scatter around it
plausible.py       the processes that the history leaves plausible
uncertainty.py     how far the fitted means may lie from the true ones
fit.py             those together, for one stream
limit.py           the limit, by simulating the step on those processes
history_check.py   what the history's own peaks say of that limit
episodes.py        the step on real counts: when an alarm opens and closes
method.py          all of it as a `Method`
=================  ==========================================================================
"""
