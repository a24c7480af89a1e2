"""The order of the steps at each level."""
