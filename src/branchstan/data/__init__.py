"""Users' files to tidy records, routes and counts."""
