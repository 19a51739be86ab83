"""Fit the numbers that `auto` ships: its judges, and the widths of its bounds. docs/trust.md has the commands."""
