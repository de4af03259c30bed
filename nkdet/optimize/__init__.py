"""The search for a minimum that every estimator shares, and the covariance there."""
