"""What procedures return. These objects hold numbers and print them, and run nothing."""
