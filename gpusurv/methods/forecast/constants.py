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
    # adds about two to each of a few weeks, and somewhat less to each of many days.
    k: float
    # The share of the moving level that is kept each period. The fit chooses one of these. They
    # span memories from about a week to five, or three months for monthly counts.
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
    # A record is a sum of so many periods: a week of days, or enough weeks to even out one odd one.
    record_span: int


PACES = {
    364: Pace(
        k=0.7,
        discounts=(0.9, 0.97),
        slow_rate=0.05,
        slow_gain=1.2,
        recent_rate=0.02,
        recent_lag=3,
        harmonics=8,
        periods_to_close=7,
        record_span=7,
    ),
    52: Pace(
        k=1.0,
        discounts=(0.5, 0.8),
        slow_rate=0.25,
        slow_gain=1.15,
        recent_rate=0.15,
        recent_lag=1,
        harmonics=4,
        periods_to_close=3,
        record_span=3,
    ),
    12: Pace(
        k=1.0,
        discounts=(0.4, 0.7),
        slow_rate=0.3,
        slow_gain=1.15,
        recent_rate=0.2,
        recent_lag=1,
        harmonics=3,
        periods_to_close=1,
        record_span=1,
    ),
}
# Those of the step without earlier years, and of stored designs up to format 3.
FIRST_PACES = {
    364: dataclasses.replace(PACES[364], k=0.5, slow_gain=1.5),
    52: dataclasses.replace(PACES[52], slow_gain=1.3),
    12: dataclasses.replace(PACES[12], slow_gain=1.3),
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
SPIKE_ALLOWANCE, SPIKE_GAIN = 2.4, 5.0
# A count signals only if it is so many standard deviations above the usual level, so that the
# return from a dip is no rise.
ABOVE_USUAL = 1
# A count so many standard deviations below its forecast is a dip, as in a holiday week. The next
# count is judged without the cases that make up for it.
DIP = 2

# ---- Records -------------------------------------------------------------------------------------

# A record is the highest sum in so many years, within so many years (four weeks) of this date.
RECORD_YEARS, RECORD_REACH = 5, 4 / 52
# Its margin is this share of its lead over the median year's highest, but at least this share of
# itself, plus so many Poisson standard deviations. Nobody calls a sum that far above normal.
RECORD_LEAD, RECORD_SHARE, RECORD_POISSON_SDS = 0.5, 0.1, 4
RECORD_QUANTILE = 0.75  # A sum below this quantile of all sums is only a quiet season's record.
FIRST_RECORD = 0.5  # The share of the margin at which a record alarms, if the promise allows it.
# That share is raised if records would take more than this part of the false alarms, so that some
# are always left for the forecast. Tuned.
MOST_RECORD_ALARMS = 0.85
# It stops at the whole margin, unless a false alarm is to be rarer than once in so many years,
# which no record of five years can promise.
YEARS_OF_THE_GUARANTEE = 10
# The statistic of a count at the margin. It is above any limit, so such a count always signals.
AT_THE_MARGIN = 1000.0

# ---- Episodes ------------------------------------------------------------------------------------

# After an alarm the CUSUM is capped at this. So an episode can close within a period or two of the
# counts' return to their forecast, however high they went.
CUSUM_CAP_IN_EPISODE = 1.0
# An episode stays open while the slow average is above this share of the limit, so that it does not
# close and open again as the average wavers around the limit. Designs without earlier years have
# the lower share, since no count above the usual range holds their episodes open. Tuned.
SLOW_SHARE_TO_STAY_OPEN, SLOW_SHARE_WITHOUT_YEARS = 0.75, 0.5
# A count alarms again within an episode if it is so many standard deviations above the episode's
# peak: the usual three-sigma rule.
FURTHER_RISE = 3.0
# A record alarms again once the last alarm is so many years old. An epidemic that still breaks
# records after a quarter is news.
YEARS_TO_ALARM_AGAIN = 0.25
# The weight with which the level learns a high count in an episode. At 1 the outbreak soon becomes
# the forecast, and at 0 a lasting change would keep the episode open for ever. Tuned.
LEARNING_WEIGHT_IN_EPISODE = 0.3

# ---- The fit -------------------------------------------------------------------------------------

# A count further off than so many standard deviations is wild. In the regression it loses weight,
# by the square of its distance. In a spread or a correlation it counts as only that far off.
# Farrington Flexible uses 2.58. Tuned.
WILD = 2.75
# The ridge on the harmonics, the weekdays and single holidays: a prior standard deviation of 1 on
# the log scale. Other terms have one of 10, which only keeps them finite.
RIDGE, FAINT_RIDGE = 1.0, 0.01
# Times (n² - 1)², the further ridge on the nth harmonic. It matters where counts are few or widely
# spread, and a smooth season with a moving level forecasts best. Tuned.
SEASON_RIDGE = 20
# A history needs about two years before one year can be told from another.
YEARS_TO_COMPARE = 1.9
YEARS_SUPPRESSED = 0.5  # A shorter dip at a history's end is a gap in reporting or a late season.
# The weights of the long-run level against the moving one from which the fit chooses: from a
# forecast that follows the last weeks alone to one that hardly moves.
ANCHORS = (0.01, 0.1, 0.5, 3, 30)
# Rival forecasts are compared by Student's likelihood with so many degrees of freedom, so that a
# few outbreaks do not decide. Tuned.
RIVALS_FREEDOM = 6
# The ridge on the spread's two harmonics. It is worth about two years of weeks, so that a short
# history keeps an even spread. Tuned.
SPREAD_RIDGE = 60.0

# ---- The limit -----------------------------------------------------------------------------------

# Processes over which the false alarms are averaged. As a Latin hypercube, the first number gives
# the mean rate to a few percent. The second is for targets at which the worst few processes decide.
PROCESSES, PROCESSES_FOR_A_TAIL = 48, 192
# A target is in the tail if its ARL0 is more than so many times the history's length.
TAIL_HISTORIES = 10
# The simulation's relative standard error. The history leaves the true rate uncertain by tens of
# percent, so more precision would be wasted.
PRECISION = 0.01
# The correction compares the history with the simulation at the height of so many episodes, or of
# as many as are promised if that is more. A few past outbreaks then cannot set the limit.
FEWEST_EPISODES = 4
YEARS_BETWEEN_EPISODES = 1 / 8  # Peaks that are closer than these six weeks are one episode.
MOST_CORRECTION = 2  # Times the simulated limit, so that no history can blind the chart by it.
# A design is called blind if it needs so many times the rise that its recent noise calls for. On
# steady counts it needs about one and a half times.
BLIND = 3
