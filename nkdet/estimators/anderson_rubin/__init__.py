"""The system Anderson-Rubin test, its inversion and its projections."""
