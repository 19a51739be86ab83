"""What a study asks of a record beyond its windows: conditions, days, events and the pulse's shape."""
