"""Who is compared with whom: each sample's labels, its controls, and its row of the scores."""
