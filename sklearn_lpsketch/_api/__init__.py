"""Estimators and public functions: arguments, validation and fitted attributes."""
