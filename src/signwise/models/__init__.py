"""The fit stage: from replicate z-scores to one estimate for each condition and gene.

Shapes throughout: R replicates, P conditions, G genes, L components. `api` deals with files and
labels; every other module takes arrays.
"""
