"""First-order methods, for many dense columns."""
