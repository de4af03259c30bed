"""One folder a question that is asked of a model or a fit."""
