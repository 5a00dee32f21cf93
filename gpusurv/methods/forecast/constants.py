"""The default's constants, each with its meaning and the reason for its value.

"Tuned" means that the value did best, among a few tried, on the public series and the simulated
truths of docs/real-data.md, and that no argument gives it. Numbers that only keep a formula finite
or bound the work done stand beside that formula, and change no result.

A stored design runs with the constants of the step and of the episodes. To change one of those
would change its alarms, so it needs a new keyword of `Forecast`.
"""

import dataclasses

# ---- What depends on how many periods a year has -------------------------------------------------


@dataclasses.dataclass(frozen=True)
class Pace:
    # The CUSUM's allowance. It is best for a rise of twice as many standard deviations: an outbreak
    # adds about two to each of a few weeks, and about one to each of many days.
    k: float
    # The share of the moving level that is kept each period. The fit chooses one of these. They
    # span memories from about two weeks to three months, or five for monthly counts.
    discounts: tuple[float, ...]
    # A period's weight in the slow average, which so covers about three or four weeks. Tuned.
    slow_rate: float
    # Puts the slow average's standard score on the CUSUM's scale, and so shares out the false
    # alarms between the two. Tuned.
    slow_gain: float
    # A period's weight in the recent spread, which so covers about seven weeks. Tuned.
    recent_rate: float
    # The recent spread is so many periods behind, so that a rise does not hide itself.
    recent_lag: int
    # Pairs of yearly sine and cosine terms: enough for a peak about two months wide in weekly
    # counts. Daily counts have the data for sharper ones, and months cannot show them.
    harmonics: int
    # An episode stays open for so many periods after the last one above the usual range. Counts
    # near the top of that range dip under it by chance, and days do so more often than weeks.
    periods_to_close: int


PACES = {
    364: Pace(
        k=0.5,
        discounts=(0.9, 0.94, 0.97, 0.99),
        slow_rate=0.05,
        slow_gain=1.5,
        recent_rate=0.02,
        recent_lag=3,
        harmonics=8,
        periods_to_close=7,
    ),
    52: Pace(
        k=1.0,
        discounts=(0.6, 0.75, 0.85, 0.93),
        slow_rate=0.25,
        slow_gain=1.3,
        recent_rate=0.15,
        recent_lag=1,
        harmonics=4,
        periods_to_close=3,
    ),
    12: Pace(
        k=1.0,
        discounts=(0.4, 0.6, 0.8),
        slow_rate=0.3,
        slow_gain=1.3,
        recent_rate=0.2,
        recent_lag=1,
        harmonics=3,
        periods_to_close=1,
    ),
}

# ---- The step ------------------------------------------------------------------------------------

# The years that the long-run level remembers: more than one, so that a season does not move it, and
# few enough to follow a changing population. Tuned.
LONG_RUN_YEARS = 3
# What the level at the start of a history is worth, in years. It comes from half a year of counts.
FIRST_LEVEL_YEARS = 0.3
# A count is learned as at most so many standard deviations from its forecast, so that one wild
# count cannot drag the forecast along. Counts are skewed upwards, so they get more room above.
LEARNED_BELOW, LEARNED_ABOVE = 3, 4
# A zero is a failed report, and teaches nothing, if the forecast is above this many times the
# dispersion, plus 1. For Poisson counts such a zero has a chance below 1 in 1,000.
ZERO_RULED_OUT = 6
# The recent spread's weight against the fitted one. Real counts have calm and rough months. Tuned.
RECENT_SPREAD_WEIGHT = 0.3
# A squared error counts as at most this in the recent spread, which is 2.45 standard deviations,
# so that an outbreak does not pass for a rough month.
RECENT_SQUARE_CAP = 6
# The slow average is taken less this share of a longer average, so that it reacts to a climb and
# less to a level that has been high for months. Tuned.
LONGER_AVERAGE_SHARE = 0.7
# That longer average covers this many times as long: about a quarter of a year. Tuned.
LONGER_AVERAGE_SPAN = 3
# The least variance where next to no case is expected. It keeps a single case below three standard
# deviations, so that it is not extraordinary by itself.
VARIANCE_FLOOR = 0.1

# One period's error goes on the CUSUM's scale as the gain times its excess over the allowance. The
# line is steep, so that a lone count alarms at three to four standard deviations even where slow
# swings have driven the limit up. Tuned.
SPIKE_ALLOWANCE, SPIKE_GAIN = 2.7, 3.0

# ---- Counts far above the usual level ------------------------------------------------------------

# The share of the false alarms that this comparison would get if its errors were normal and
# independent. It sets the margin: 2.8 standard deviations at an ARL0 of 100. Tuned.
USUAL_SHARE = 0.25
# The margin is widened where the simulation gives it more than this share, so that some false
# alarms are always left for the forecast. Tuned.
MOST_USUAL_SHARE = 0.4
# Waves that all reach much the same height have a shorter tail than a normal distribution. So the
# margin is at most this many standard deviations above the history's largest error, which for
# normal errors seldom binds. Tuned.
ABOVE_THE_LARGEST_ERROR = 0.75
# The statistic of a count at that margin. It is above any limit, so such a count always signals.
AT_THE_MARGIN = 1000.0

# ---- Episodes ------------------------------------------------------------------------------------

# After an alarm the CUSUM is capped at this. So an episode can close within a period or two of the
# counts' return to their forecast, however high they went.
CUSUM_CAP_IN_EPISODE = 1.0
# An episode stays open while the slow average is above this share of the limit, so that it does not
# close and open again as the average wavers around the limit. Designs without a margin have the
# lower share, since no count above the usual range holds their episodes open. Tuned.
SLOW_SHARE_TO_STAY_OPEN, SLOW_SHARE_WITHOUT_A_MARGIN = 0.75, 0.5
# A count alarms again within an episode if it is so many standard deviations above the episode's
# peak: the usual three-sigma rule.
FURTHER_RISE = 3.0
# It also alarms again on its highest count so far, if that is far above the usual level and the
# last alarm is more than so many years old. An epidemic still growing after a quarter is news.
YEARS_TO_ALARM_AGAIN = 0.25
# The weight with which the level learns a high count in an episode. At 1 the outbreak soon becomes
# the forecast, and at 0 a lasting change would keep the episode open for ever. Tuned.
LEARNING_WEIGHT_IN_EPISODE = 0.3

# ---- The season ----------------------------------------------------------------------------------

# A count further off than so many standard deviations loses weight, by the square of its distance.
# Farrington Flexible uses 2.58.
OUTLYING = 2.5
# The strengths of ridge from which cross-validation chooses, from next to none to all but removing
# the terms.
RIDGE_STRENGTHS = (0.01, 0.1, 1, 10, 100, 1e3, 1e5)
# The season is tried at these shares of its amplitude. Where epidemics come early or late, a
# flatter season and the moving level forecast better.
AMPLITUDES = (1, 0.7, 0.4)
# A history needs about two years before one year can be told from another, and about three for a
# trend. A tenth of a year is spared, so that whole calendar years are enough.
YEARS_TO_COMPARE, YEARS_FOR_A_TREND = 1.9, 2.9
# Counts may still be on their way back to normal for so many years after they were suppressed.
YEARS_TO_RECOVER = 1
# A trend is dropped unless its squared t statistic is above this (t of 2.45), and shrunk otherwise.
# Slow swings mimic trends, and the moving level follows a weak one anyway. Tuned.
TREND_EVIDENCE = 6

# ---- The level and the spread --------------------------------------------------------------------

# The weights of the long-run level against the moving one from which the fit chooses: from a
# forecast that follows the last weeks alone to one that hardly moves.
ANCHORS = (0.01, 0.1, 0.3, 1, 3, 30)
# Rival forecasts are compared by Student's likelihood with so many degrees of freedom, so that a
# few outbreaks do not decide. Tuned.
RIVALS_FREEDOM = 6
# Errors beyond so many standard deviations (1 in 1,000 normal ones) say nothing of the spread.
WILD_ERROR = 3.3
# The ridge on the spread's two harmonics. It is worth about two years of weeks, so that a short
# history keeps an even spread. Tuned.
SPREAD_RIDGE = 60.0

# ---- The plausible processes ---------------------------------------------------------------------

# Processes over which the false alarms are averaged. As a Latin hypercube, the first number gives
# the mean rate to a few percent. The second is for targets at which the worst few processes decide.
PROCESSES, PROCESSES_FOR_A_TAIL = 48, 192
# A target is in the tail if its ARL0 is more than so many times the history's length.
TAIL_HISTORIES = 10
# The prior of overdispersion and of autocorrelation: half of all series have none, and the rest are
# spread evenly up to 0.5. This is the density of that rest, over the mass at 0.
PRIOR_DENSITY = 2.0
# The prior's density below 0, over that above. Both are seldom negative in counts of cases. Tuned.
PRIOR_NEGATIVE_CORRELATION, PRIOR_UNDERDISPERSION = 0.05, 0.1
# The simulation's relative standard error. The history leaves the true rate uncertain by tens of
# percent, so more precision would be wasted.
PRECISION = 0.01

# ---- The history check ---------------------------------------------------------------------------

# How surprising the history's peaks must be, as a normal score, before they begin to raise the
# limit. At one more they decide it. Tuned.
SURPRISE_TO_RAISE = 0.25
# The fewest episodes that a limit may rest on, so that one past outbreak cannot set it.
FEWEST_EPISODES = 2.0
# Two weeks on each side of a count far above the usual level are taken to be part of its epidemic.
YEARS_AROUND_AN_EPIDEMIC = 2 / 52
