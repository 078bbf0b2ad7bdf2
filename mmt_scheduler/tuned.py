"""The constants of the default method that were chosen by their effect on regret. Priors stand beside their models.

Most come from randomised factorial experiments at seeds from 1000, whose effects were read for each family of tasks
apart. None is sharp: half or double does nearly as well. Targets, which are warped losses, have a spread of about 1.
"""

# The model. Length scales grow with the root of the dimension, which keeps two random points equally correlated.
LENGTH_PER_ROOT_DIMENSION = 0.45
LOG_NOISE = -5.5  # of a report's variance, before any fit
LOG_NOISE_AT_START = -2.0  # of a fit, with one result a trial
NOISY = 0.1  # the fitted variance at which a leader is run again, to see
RANK_SHARE = 0.15  # of a target; the rest is the logarithm of its distance from the best
PRIOR_COUNT = 6  # observations that the prior signal variance is worth
FIRST_FIT, FIRST_FIT_WITH_NEIGHBOURS = 10, 40  # observations
REFIT_GROWTH = 1.6
FALL_TO_COME = 2.0  # times a curve's recent fall, for as far as that leaves it behind the best
LOG_COST_OF_SIZE = 1.2  # over the range of a whole number: widths, depths and counts mostly cost time

# What others say. The trust in it has a prior of 1, and the tenant's own results move it.
TRUST_SPREAD = 0.7
LOG_ODDS_ON_HISTORY = 1.0  # by which live results must speak for it, or against it
TRIALS_HELD_BACK = 4  # that all tenants but one run without history, unless those odds are reached

# The searcher.
COST_POWER = 0.7  # below 1, since a costly configuration that turns out poor is dropped early
REPEAT_WORTH = 0.3  # of its own gain, since a new configuration also teaches about its neighbours
BELIEF_WIDTH, BELIEF_TRIALS = 0.25, 5  # as a share of a range; the trials after which a belief has its plain weight
HUDDLE = 0.03  # three trials in a row this close in every column mean that the search is stuck

# The rule.
MISSED_THE_CUT = 0.1  # A forecast leaves out what a new trial teaches, so it favours promotions. Rank corrects that.
EARLY_BONUS = 100.0  # on going on from a rung that is too early to tell
EARLY_FALL = 1.5  # spreads that losses still fall after a rung, at which it is half so
SLOPE_BONUS = 50.0  # on going on with the steepest curve, over a flat one
USUAL_STEEPNESS = 0.3  # of a curve with one report
LEAST_LAG = 0.1  # of the leaders' gap, so that the best curve is not steep by any fall at all
WORTH_A_RESTART = 2.0  # A run is not interrupted for a stretch shorter than this many restarts.
LAST_RUNS = 2.0  # With time left for fewer whole runs, paused trials go before new ones.

# Several metrics, and limits.
REFERENCE = 1.5  # the target beyond which a value is of no use, unless the front reaches further
TRADE_OFF_REFIT_GROWTH = 1.2  # A front needs the models to be right over their whole range.

# The price.
REGRET_DECAY = 0.5  # A search's regret falls with this power of the whole runs that its time would buy.
MODEL_POWER = 0.25  # Forecasts span many orders of magnitude, and what is realised spans few.
FORECAST_BOUNDS = (0.01, 50.0)  # in targets for each e-fold of worker time
RECORD_POWER = 0.25  # on the gains that a tenant has realised, which are mostly chance
STAYING = 2.0  # on a running trial's price. Hand-overs cost restarts, and bunch one tenant's trials side by side.

# The outlook.
RECENT = 0.25  # Recent gains are those after this share of the tenant's time.
LEAST_RECENT = 0.1  # of the leaders' gap: a dry spell is mostly chance
LUCKY_GAIN = 4.6  # times the expected one, over one e-fold; one in ten is larger
RECENT_POWER = 0.6  # of the recent gain; the rest is the gap between the leaders
FEW_RESULTS = 12  # With so many at rungs, half of that is to come with each e-fold, until the pool has calibrated it.
