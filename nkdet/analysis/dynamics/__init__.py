"""Responses, decompositions and moments after a fit."""
