"""Minimal preprocessing of raw BOLD runs. The entry point is `pipeline.preprocess`."""
