"""The constants of the default method that were chosen by their effect on regret. Priors stand beside their models.

Most come from randomised factorial experiments at seeds from 1000, whose effects were read for each family of tasks
apart. None is sharp: half or double does nearly as well. Targets, which are warped losses, have a spread of about 1.
"""

# The model. Length scales grow with the root of the dimension, which keeps two random points equally correlated.
LENGTH_PER_ROOT_DIMENSION = 0.45
LOG_NOISE = -5.5  # of a report's variance, before any fit
RANK_SHARE = 0.15  # of a target; the rest is the logarithm of its distance from the best
PRIOR_COUNT = 6  # observations that the prior signal variance is worth
FEW_RESULTS = 10  # With fewer, no parameters are fitted, beliefs weigh more, and a tenant's record counts for little.
FIRST_FIT_WITH_NEIGHBOURS = 40  # observations, since they lend their parameters
REFIT_GROWTH = 1.6
LOG_COST_OF_SIZE = 1.2  # over the range of a whole number: widths, depths and counts mostly cost time

# History.
LOG_ODDS_ON_HISTORY = 1.0  # by which live results must speak for it, or against it
TRIALS_HELD_BACK = 4  # that all tenants but one run without history, unless those odds are reached

# The searcher.
COST_POWER = 0.7  # below 1, since a costly configuration that turns out poor is dropped early
BELIEF_WIDTH = 0.35  # as a share of a range
HUDDLE = 0.03  # three trials in a row this close in every column mean that the search is stuck

# The rule.
MISSED_THE_CUT = 0.1  # A forecast leaves out what a new trial teaches, so it favours promotions. Rank corrects that.
TOO_EARLY = 50.0  # on going on from a rung that cannot tell yet, and again with a curve that is still steep
EARLY_FALL = 1.5  # spreads that losses still fall after a rung, at which it is half too early
LAST_RUNS = 2.0  # With time left for fewer whole runs, paused trials go before new ones.
STAYING = 2.0  # A run is not interrupted before so many restarts' time, nor for less than so many times its price.

# Several metrics, and limits.
REFERENCE = 1.5  # the target beyond which a value is of no use, unless the front reaches further
TRADE_OFF_REFIT_GROWTH = 1.2  # A front needs the models to be right over their whole range.

# The price and the outlook.
REGRET_DECAY = 0.5  # A search's regret falls with this power of the whole runs that its time would buy.
EVIDENCE_POWER = 0.25  # on a forecast, which spans many orders of magnitude, and on past gains, which are mostly chance
MOST_SURPRISE = 50.0  # by which a forecast can be believed to differ from one target for each e-fold of worker time
DRY_SPELL = 0.1  # of the leaders' gap is expected of an e-fold, even if the last brought nothing
LUCKY_GAIN = 6.0  # times the expected one, over one e-fold; one in ten is larger
