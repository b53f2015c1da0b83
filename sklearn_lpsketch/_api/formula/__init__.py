"""Regression from a formula and a raw table. `formulaic` parses and evaluates it."""
