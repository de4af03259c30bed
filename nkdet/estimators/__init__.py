"""One folder an estimator, each with its criterion, its search, its estimate and its results."""
