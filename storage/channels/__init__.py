"""From the channels that a file holds to a recording: their names, roles, rates and clock."""
