"""Comparisons between people: their error rates, their use for prediction, and their cost."""
