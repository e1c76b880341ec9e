"""The standardized design, and the search for columns that others determine."""
