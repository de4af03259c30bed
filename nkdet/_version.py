"""The version of nkdet."""

__version__ = "0.3.0"
