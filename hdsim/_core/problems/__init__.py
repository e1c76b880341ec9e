"""What is minimized: one file for each kind of likelihood or loss."""
