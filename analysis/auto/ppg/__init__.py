"""`auto` for the PPG. `detector` calls the stages in order."""
