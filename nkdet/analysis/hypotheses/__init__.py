"""Tests that are one statistic with an asymptotic distribution."""
