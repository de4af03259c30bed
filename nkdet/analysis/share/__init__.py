"""The uncertainty of a fit, carried into the regions of a model that shares its parameters."""
