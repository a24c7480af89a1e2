"""Matching, naming, relating and screening maps."""
