"""The version of nkdet."""

__version__ = "0.2.0"
