"""From the locations that a user names to cohorts of records, with their settings and side tables."""
