"""The estimators, with their predictions, scores and warnings."""
