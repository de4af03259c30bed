"""Whether the parameters are locally identified."""
