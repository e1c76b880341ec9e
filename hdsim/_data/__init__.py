"""From data as users bring it to checked arrays."""
