"""What only files of earlier formats need. It is frozen, since their numbers must not move."""
