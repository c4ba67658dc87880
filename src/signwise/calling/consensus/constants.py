"""Every number of the rule that can move a call, with its reason.

Those marked "tuned" were set for the most calls within the target, on simulated noise and on all
the real screens of wells that docs/results.md names. The others were chosen by judgement.
docs/calibration.md measures how much each matters. Sizes are in standard deviations of the noise.
"""

import numpy as np

# --- The profiles and their noise
# Scores become logarithmic beyond this size, as in the robust model.
KNEE = 4.0
# Their scale is measured on at most this many of them, for speed.
SAMPLED_SCORES = 1_000_000
# Noise is measured on at most this many profiles. More cost time, and tell little more.
MOST_PROFILES = 1000
# A condition with more profiles than this has each compared only with the next. With fewer, every
# split of the replicates must leave it a difference that lies on one side.
MOST_FULLY_PAIRED = 4
# In a gene's scale, a profile is weighted as if it had at least this share of the usual variance.
LEAST_VARIANCE = 0.5
# In a gene's spread a score counts for at most this size, as a larger one is likely an effect.
LARGEST_NOISE = 3.0
# If under this share of the conditions have two training profiles, they are split into this many
# parts, and each part takes its noise from the others.
LEAST_REPLICATED, PARTS = 0.5, 5

# --- The ranking. All of these were tuned.
# The weight of the training scores beside the estimate's 1, in the blend. The model blurs a
# response that no other condition shares, and the training scores do not.
TRAINING_WEIGHT = 0.5
# Strongly skewed noise confirms an estimate on its long side too easily, so that one ranks lower.
LONG_SIDE_WEIGHT = 0.7
# The floor in the formula, which lets a pair rank even where its condition's profiles disagree.
# Noise that genes share raises the agreement together with their confirmations, so a lower floor
# lets more wrong calls through uncounted.
LEAST_AGREEMENT = 0.3
# The second term of the formula. A lower size favours narrow responses over broad ones.
LONE_SIZE, LONE_POWER = 2.3, 6

# --- The risks. All but the last were tuned.
# A condition is counted with the active ones if its p-value, or that of its mirror image, is at
# most this. The mirror images bring the contradictions that match the lucky conditions' calls.
STRIKING = 0.015
# This share of the rotations, the least favourable to a pair, is left out of its mean risk. At a
# half, two replicates exceed the target.
IGNORED_SHARE = 1 / 3
# The count against noise that keeps each condition's agreement runs high where responses vary
# between replicates, so it gets only this weight beside the contradicted pairs. Two rotations
# mirror each other, so their mean evens out no luck, and there it counts in full.
CHANCE_WEIGHT = 0.5
# Luck is greater among few conditions, so the counts of n are multiplied by 1 + this / (4 + n).
FEW_CONDITIONS = 2
# A pair's risk is raised by this share of the chance that its condition has no effect. The counts
# hold that risk already, but spread it evenly over the sure conditions and the doubtful ones.
IDLE_WEIGHT = 0.5
# A q-value is at least its pair's risk to this power, so a 10% target calls no risk over 32%.
# Higher risks are understated, and would fill what clear effects leave of the target with noise.
RISK_POWER = 2
# The p-value of a sure pair is multiplied by this, since real outliers crowd into some genes.
SURE_MARGIN = 10

# --- The count against profiles of noise
# Each condition meets so many of them that a subset has about this many meetings in all, within
# these limits. More would be steadier and slower.
MEETINGS, FEWEST_DRAWS, MOST_DRAWS = 2000, 3, 40

# --- Skew
# The scores are free of it if this share of the profiles is balanced: their shares of treated
# samples and of controls are within this much of a half.
BALANCED_PROFILES, MOST_IMBALANCE = 0.9, 0.1
# Genes are pooled in this many groups by the size of their skew.
SKEW_GROUPS = 3
# A pair is quiet if its score on the other side of the rotation is smaller than this.
QUIET = 1.0
# In a gene's third moment a score counts for at most this size, so that no outlier decides it.
LARGEST_IN_MOMENT = 3
# The skew is measured on about this many training scores at most, for speed.
MOST_SCORES = 2_000_000
# The two tails are compared beyond each of these sizes. They are taken to differ only where they do
# by more than this many standard errors.
TAIL_SIZES, TAIL_ERRORS = np.arange(0, 8, 0.125), 3.0
# A larger size counts for no more once the long tail holds this many times the short one's scores.
MOST_ODDS = 4.0
# The odds of a contradicted pair are measured in the ranges between these sizes. They are taken to
# be 1 where they are within this many standard errors of it.
RANGE_EDGES, RANGE_ERRORS = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4]), 2.0
# The map that makes the noise symmetric has this many points in each tail. Neither a tail nor a
# replicate's median is measured on fewer scores than the second number.
TAIL_POINTS, FEWEST_IN_TAIL = 40, 10

# --- Active conditions
# Three tests weight the genes by these powers of their estimates: the first suits a broad response,
# and the last a response of one gene.
POWERS = (1, 3, 12)
# The variance that genes with this correlation would give counts for as much as this many profiles
# of noise. It is all that a lone condition in two replicates has. The correlation was tuned.
PRIOR_CORRELATION, PRIOR_PROFILES = 0.15, 2
# From about this size, a difference of two profiles is taken for the outlier of one of them.
OUTLYING = 3.0

# --- The shams
# Their cut-offs are found for each of these targets, and hold for those between it and the last.
SHAM_TARGETS = (
    0.001,
    0.005,
    0.01,
    0.02,
    0.03,
    0.05,
    0.075,
    0.1,
    0.15,
    0.2,
    0.25,
    0.3,
    0.4,
    0.5,
    0.75,
)
# They may imply this share of the target. The rest is left for the errors of chance.
SHAM_SHARE = 0.5
# A gene's spread among them is shrunk towards the median gene's, which counts for this many shams.
PRIOR_SHAMS = 10
# Active conditions are measured against them only if chance would make so many of them active with
# less than this probability.
SHAM_LEVEL = 0.05
