"""Dynare files, in and out."""
