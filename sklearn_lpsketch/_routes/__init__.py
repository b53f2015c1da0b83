"""The ways to a fit. `table.py` chooses among them. A mistake costs time."""
