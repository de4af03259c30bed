"""Confidence sets that hold under weak identification."""
