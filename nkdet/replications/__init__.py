"""Random streams, parallel runs, and what to say of replications that fail."""
