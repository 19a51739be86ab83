"""The formats of EEG studies, read for the ECG or pulse channel and the markers."""
