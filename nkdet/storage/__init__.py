"""Saved files and checkpoints, which hold JSON and arrays and never code. docs/saving.md has the formats."""
