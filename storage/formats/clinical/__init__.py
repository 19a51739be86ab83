"""The formats of Holter recorders and resting ECGs. Their headers name the patient, and those fields are never read."""
