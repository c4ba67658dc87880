"""What the labels of the samples mean: controls, lists of perturbations, replicates, units."""
