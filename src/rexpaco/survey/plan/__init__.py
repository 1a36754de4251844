"""What each target needs, checked against its files' headers before any job starts."""
