"""The best fit inside each region, and the tests between them."""
