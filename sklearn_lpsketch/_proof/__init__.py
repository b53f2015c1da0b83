"""The objective, the rank check, the bound and the gap. Nothing here may be wrong."""
