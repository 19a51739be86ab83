"""The rate of breathing, from the marks that the breath leaves on the beats' timing, height and baseline."""
