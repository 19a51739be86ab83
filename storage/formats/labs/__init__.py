"""The files of laboratory amplifiers and their programs."""
