"""Files: the archive, today's schema, and a frozen reader for each older format."""
