"""What is assumed of the errors: one file for each kind of dependence."""
