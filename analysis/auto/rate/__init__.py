"""The heart rate over time in a PPG, which guides the search for its beats. `track` calls the stages in order."""
