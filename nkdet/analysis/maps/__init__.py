"""Grids of parameter values, and where on one a model is determinate."""
