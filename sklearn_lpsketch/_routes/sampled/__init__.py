"""The general routes: solve all the rows, or a sample that is then refined."""
