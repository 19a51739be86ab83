"""`auto` for the ECG. `detector` calls the stages in order."""
