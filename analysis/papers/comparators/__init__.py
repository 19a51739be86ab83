"""The older detectors that the five papers compare themselves with."""
