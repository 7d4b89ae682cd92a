"""Storage keeps reports, incidents and history in SQLite, and evaluates late reports."""
