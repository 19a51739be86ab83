"""Markers, events and sleep stages: their files, their names, and their place on a recording's clock."""
