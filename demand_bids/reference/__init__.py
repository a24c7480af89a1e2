"""A new person's version of the networks of a saved cohort, or of an atlas of maps."""
