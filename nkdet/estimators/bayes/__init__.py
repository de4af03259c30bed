"""Priors, the posterior mode and the samplers."""
