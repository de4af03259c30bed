"""The prior and the posterior probability of each region."""
