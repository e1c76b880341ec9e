"""What is projected out before the lasso sees the columns."""
