"""What a treatment's labels may hold: lists of perturbations, and units."""
