"""Comparisons between people: measures of their networks, and tests that hold their error rate."""
