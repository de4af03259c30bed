"""Checks of residuals, and what unrestricted VARs say of the data."""
