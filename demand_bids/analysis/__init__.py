"""Matching, naming, the group model and reproducibility. Sees arrays only."""
