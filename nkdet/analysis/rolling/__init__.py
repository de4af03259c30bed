"""The determinacy test on a moving window."""
