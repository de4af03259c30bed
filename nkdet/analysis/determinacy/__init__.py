"""The determinacy test: the conclusion, and Fanelli's verdict."""
