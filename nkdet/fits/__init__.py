"""What `fit` returns: labelled views of an estimate, whose methods forward to the procedures."""
