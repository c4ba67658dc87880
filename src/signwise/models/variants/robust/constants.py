"""Every number of the model that can move a call, with its reason.

Those marked "tuned" were set or changed to improve the results on the real screens ntp_liver, ljp,
tggates, matthews, yeast and nELISA, often together with other values. The others were chosen by
judgement. The model was still developed with them in place, on those screens and on DRIAD, Papalexi
and CPC006, which are thus no independent test of them. Nothing was tuned on jump_moa.
docs/calibration.md measures how much each matters.
"""

import numpy as np

# --- Throughout
# Scores become logarithmic beyond about this many resistant standard deviations.
KNEE = 4.0
# An estimated share is at least this: of a variance that is noise or signal, of the noise that a
# fit leaves, or of the programs that a profile sees. Only degenerate scores reach it.
LEAST_SHARE = 0.05
# It keeps a division or a logarithm finite.
TINY = 1e-6
# The tails of the noise and of the effects are learnt from at most this many pairs.
SAMPLED_PAIRS = 100_000
# Neighbouring components of a mixture overlap, so EM needs many steps. Stopping early leaves too
# much weight on middling scales, which costs calls where effects are sparse.
MIXTURE_STEPS = 400

# --- The controls' errors
# With this many replicated conditions, the size of their controls' error is measured. With fewer,
# it follows from the number of controls.
FEWEST_CONDITIONS = 8
# If that number is unknown too, the first share of the common shift is taken for error, up to the
# second share of a quiet condition's mean square. That spares a response which all conditions have.
ASSUMED_ERROR, LARGEST_ASSUMED_ERROR = 0.5, 0.15
# This quantile of the conditions' mean squares stands for one that does nothing.
QUIET_CONDITION = 0.25
# This quantile of the profiles' variances stands for pure noise. Tuned.
QUIET_PROFILE = 0.35

# --- The noise levels and the directions
# A sweep estimates each of the two once. Gaps are refilled in each sweep, and need more of them.
SWEEPS, SWEEPS_WITH_GAPS = 3, 8
# In a large screen, the steps of subspace iteration in a sweep, from the last one's directions.
STEPS_PER_SWEEP = 2
# The least noise variance of a profile, as a share of the median. A component that is one profile's
# own leaves it no residual, and it would then pass for the most precise of all. Tuned.
QUIETEST_PROFILE = 0.7
# A component must clear the edge of the noise's spectrum by this many Tracy-Widom units. Pure noise
# does so in a few cases in a thousand.
EDGE_MARGIN = 3
# The genes that predict the others' gaps are in at least this share as many profiles as the
# best-measured gene.
CORE_SHARE = 0.8

# --- The noise outside the programs
# Without a replicate, this share of an ordinary profile's remainder is taken for signal.
ASSUMED_SIGNAL = 0.08
# So is up to this share of the excess variance of a profile, or of a gene.
TRUST = 0.8
# For a gene, it is measured on at most this many profiles.
MOST_PROFILES = 1200
# For a profile that share falls as the quiet profiles differ among themselves, and by a factor of e
# when the logarithms of their variances have this standard deviation.
TRUSTED_LOG_SPREAD = 0.5
# The degrees of freedom of the noise's Student distribution are the likeliest of these.
TAIL_DOF = np.array([2.5, 3, 4, 6, 10, 20, 100])

# --- Both Gaussian processes
# The prior standard deviation of a parameter that is not to be learnt.
FIXED = 1e-4
# The prior mean of the logarithm of the common share over a condition's own. That of the
# embedding's share is 0, and both have this standard deviation.
LOG_COMMON_SHARE, LOG_SHARE_SD = -2.0, 3
# The prior mean and standard deviation of each log alpha of the kernel.
LOG_ALPHA_MEAN, LOG_ALPHA_SD = 0.5, 2
# For speed, the search stops after this many iterations, or once one gains less than this much log
# posterior for each loading.
MOST_ITERATIONS, TOLERANCE = 200, 3e-4
# In that count, and in the information on sigma, a condition's n columns count as at most this
# many times the root of n.
COLUMN_DISCOUNT = 10
# How many values give about one unit of Fisher information on a logarithm, as 2 do on a variance.
# These scale the optimiser's steps.
VALUES_PER_PSI, VALUES_PER_SIGMA, VALUES_PER_KERNEL_TERM = 8, 3, 30

# --- The programs
# The prior guess at how much of a component that stands out of the white noise would replicate.
REPLICATING_SHARE = 0.8
# The prior standard deviations of the logarithms of a program's signal and noise variances, and of
# a condition's signal size.
PSI_SD, NU_SD, SIGMA_SD = 0.7, 0.5, 0.4
# The first two grow by this multiple of themselves if every condition is replicated.
SLACK_WITH_REPLICATES = 2
# The prior standard deviation of a profile's log weight, with and without a replicate.
WEIGHT_SD, LONE_WEIGHT_SD = 0.7, 0.05
# In the full covariances, the diagonal fit counts for this many conditions, plus this many for each
# program, and EM takes this many steps.
DIAGONAL_STRENGTH, STRENGTH_PER_PROGRAM, COVARIANCE_STEPS = 5, 0.25, 30
# A gene's prior variance in the programs is one of these multiples of the average gene's. Their
# weights are learnt, from even ones that count for this many genes.
GENE_SCALES, EVEN_STRENGTH = np.exp(np.linspace(-4, 4, 9)), 1

# --- The remainder
# A gene's remainder is expected to grow with its activity in the programs, above a floor. The floor
# is this share of the mean activity, plus this much in units of the noise, which keeps programs
# that are mostly noise from counting.
EVEN_SHARE, LEAST_ACTIVITY = 0.15, 0.02
# The prior standard deviation of the logarithm of its signal variance.
REMAINDER_PSI_SD = 1
# That of log nu, the correction to the noise variance, is this over the root of P. It is tight
# enough to outweigh the P priors on sigma, so that only the scores move nu.
REMAINDER_NU_SD = 0.3
# A condition's log signal size is expected to be this share of that in the programs.
SIGMA_CARRIED_OVER = 0.5
# Its prior standard deviation about that. Tuned.
REMAINDER_SIGMA_SD = 0.3
# The heavy-tailed prior mixes normals with these multiples of the process's variance.
SCALES = 4.0 ** np.arange(-3, 6)
# The weights of the scales have Student's t on this many degrees of freedom as their prior, which
# counts for this many pairs.
STUDENT_DOF, STUDENT_STRENGTH = 4, 100
# The smallest scales stand for no effect at all. Student's t gives them next to no weight, so this
# many start from this weight of their own. Tuned.
NO_EFFECT_SCALES, NO_EFFECT_WEIGHT = 2, 0.05
