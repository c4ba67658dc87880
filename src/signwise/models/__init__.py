"""The fit stage: from replicate z-scores to one estimate for each condition and gene.

Shapes throughout: R replicates, P conditions, G genes, L components, and N wells, which are those
of the R x P that exist. `api` deals with files and labels; every other module takes arrays.
"""
