"""The release, and the format of what it stores."""

__version__ = "0.3.0"
# Format 1 is that of release 0.1.0, which recorded neither number.
FORMAT = 3
