"""Finding and selecting the runs of an input dataset."""
