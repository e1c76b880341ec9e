"""Each penalized column beside the unpenalized ones alone."""
