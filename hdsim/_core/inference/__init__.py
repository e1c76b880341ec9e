"""From estimates and their scores to standard errors, draws and the answers to questions."""
