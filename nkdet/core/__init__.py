"""What models and fits hold inside: the specification, each estimator's estimate, and the source of new ones."""
