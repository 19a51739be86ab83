"""Decide which beats come from the sinus node, for every kind of signal."""
