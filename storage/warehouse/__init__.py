"""The DuckDB warehouse: its schema, staging, publishing, and reading back."""
