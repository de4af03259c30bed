"""The small-sample distribution of the likelihood ratio and of the ML estimates."""
