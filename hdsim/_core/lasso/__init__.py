"""The penalized fit of any problem: Newton steps, penalties and the working linear model."""
