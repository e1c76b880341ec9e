"""From a finished fit to estimates, draws and the answers to questions."""
