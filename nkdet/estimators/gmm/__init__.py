"""The generalised method of moments, and the bootstrap of moment conditions."""
