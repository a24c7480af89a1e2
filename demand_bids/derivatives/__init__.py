"""Results: held in memory, written to an output folder, and read back."""
