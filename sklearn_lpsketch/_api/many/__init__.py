"""Many small fits: one for each group of rows, or for each window."""
