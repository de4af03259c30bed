"""Forecasts and counterfactual histories."""
