"""The version of nkdet."""

__version__ = "0.1.0"
