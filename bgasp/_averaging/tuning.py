"""The automatic emulator's tuned numbers. ``benchmarks/ablation.py`` measures what they buy.

Sizes that only bound time or memory, and the points from which a climb starts, stand with their
code.
"""

from bgasp.priors import JointlyRobust

PRIOR = JointlyRobust(scale="spacing")
"""The usual constants expect ranges far shorter than the gaps between runs, if inputs are few."""

# The search

EVIDENCE_REACH, ERROR_REACH = 3.0, 1.05
"""A model this near to the best, in log evidence or leave-one-out error, may have a better one
beside it."""
PROGRESS = 1.0
"""A gain in log evidence that is less is within the Laplace approximation's own error."""
SCREENED_INPUTS, SCREENED_RUNS_AN_INPUT = 4, 6
"""With more inputs and fewer runs than these, the runs cannot give every input a range."""
IDLE_INPUT = 0.03
"""An input is switched off if its inverse range is less than this share of the greatest."""
SOME_NOISE, MUCH_NOISE = 1e-3, 0.3
"""The unexplained share of the variance at which a nugget is tried before any learned scale, and
the nugget's share of that at which its variation is."""
VARYING_NOISE_GAIN = 0.5
"""The gain in log evidence that a score test must foresee for the noise to vary with an input."""
NOISE_CONTRAST, VARYING_NOISE_ERROR, VARYING_NOISE_REACH = 300.0, 1.1, 5.0
"""Real noise has no greater ratio of sds at two runs, and raises the leave-one-out error no more.
That is asked of the models within so much of the highest log evidence."""

# Which models may be members

NUGGET_GAIN = 2.0
"""The log Bayes factor that overturns the presumption that a simulator is deterministic."""
ROUNDING_MATCH = 4.0
"""Noise within this factor of the rounding error is taken to be that."""
MEDIAN_BIAS = 0.5
"""How far a bent scale's median may lie from the mean of noisy runs, in its own latent sds."""
UNEXPLAINED, NOISE_SHARE = 0.5, 0.1
"""A model that bends its inputs can thread a few spikes by chance. It must leave less than the
first share of the variance unexplained, or put the second share of that down to noise."""
HANDICAP, RISK = 1.5, 3.0
"""A bent member's leave-one-out error and its risk across the box, as ratios to a plain one's."""
HARMLESS_ERROR = 0.15
"""An error of this share of the outputs' standard deviation is never too great a risk."""
SURE = 6.0
"""How many of its own standard deviations a prediction must clear for the model to be sure of it.
They are not yet corrected, and are too small by half where a logarithm overshoots."""

# The weights

CURVATURE_FLOOR = 0.25
"""No parameter's posterior is taken to be wider than its prior, whose sd is about 2 at most."""
WARP_FLOOR = 0.4
"""Under a direction, the least posterior sd of a warp in the evidence's Occam factor.

A power law needs each warp to be exactly the logarithm. Simulators hold such laws far more often
than the warps' normal prior allows, so the true evidence would take them for coincidences.
"""
STACKING_SHARE = 0.5
"""No member is the truth, so evidence alone is too sure; stacking alone is too noisy."""
SHORTFALL, SHORTFALL_ACROSS_SCALES = 5.0, 0.3
"""Caps on a member's loss of log evidence for each run. A bent scale can be far likelier for its
smallest outputs alone, so a loss against the other kind of scale counts only a little."""
LOG_DENSITY_CAP = 1e3
"""A cap on the size of one run's log density, which is infinite where a prediction has no doubt."""
SMALLEST_WEIGHT = 0.02
"""A lighter member costs a chain, and hardly moves a 95% interval."""
COMPONENTS, CONDENSED_ERROR = 12, 0.005
"""The most draws that predict, each at the cost of one plain emulator. Fewer do if their mean and
sd are within this share of an sd of the whole mixture's."""

# The spread

SPREAD_SD = 0.6
"""The prior sd of the log of the spread factor. Over test functions its own is about that."""
OPTIMISM = 2.0
"""What the log factor gains for each effective parameter and run of a member that bends its inputs.
Half of this would suit one linear model; these were also chosen among many."""
OWN_SPREAD, OWN_SPREAD_CHANCE = (1.5, 1.5), 0.05
"""The prior mean and sd of the log of a level's further factor, if it has one, and the least chance
of that. A level with few runs has the others' ranges, and can err many times more than they do."""
FOLD_CEILING = 2.0
"""No factor takes the sd across the box past this many times the error in folds, which are at least
as hard as new points."""
THIN_SHARE, THIN_FLOOR = 0.5, 1.3
"""A level with less than the first share of the fullest's runs has an sd across the box of at least
the second times its leave-one-out error. Ranges that it has borrowed make one more run seem to
settle far more than it does."""
LATENT_SPREAD_SD = 0.25
"""That prior sd for a noisy simulator, whose errors say little of the function."""
NOISE_TAILS = {5.0: 0.0, 10.0: -0.5, 30.0: -1.0}
"""A noisy simulator's degrees of freedom, and the log prior of each."""
HELD = 0.955
"""The share of very many runs that 95% intervals are to hold, since they chose the model."""

# Many outputs

ALIKE, AS_HARD = 0.02, 0.5
"""Outputs share members if their correlation over the runs is within the first of 1, and the logs
of their errors under a plain model are within the second of each other."""
REGROUPED = 4.0
"""A group is fitted again if one output's error is this many times that of its first."""
COMPONENTS_LEAVE = 1e-4, 0.3
"""The share of the variance that principal components need not explain, and may not leave."""
COMPONENTS_SHARE = 0.1, 0.6
"""The least weight that repays their cost, and the most at which members still cover their sd."""
COMPONENTS_SHRINKAGE = 0.6
"""How hard that weight is drawn towards a half, since it is estimated from noisy errors."""

# Crowded runs

LOST_DETAIL = 0.2
"""The runs are thinned half as much while the others' residuals are over this share of the error
in the gaps."""
MOST_KEPT = 0.6
"""If thinning would keep over this share of the runs, all of them serve."""
ROUGH_DETAIL = 1.0, 0.1
"""Residuals are noise if their neighbours leave the first share of them, and that is the second
share of the error in the gaps."""

# Many runs

GAIN, CLEAR_GAIN, GREAT_GAIN = 0.97, 0.95, 0.75
"""Ratios of held-out errors that justify a change, a costly change, and a further search."""
NOISE_HIDES_GAINS = 0.8
"""Past this share of the error, noise makes any significant gain worth having."""
RESOLVED = 1e-4
"""An error of this share of the outputs' standard deviation leaves no detail to look for."""
