"""The determinacy test on simulated samples."""
