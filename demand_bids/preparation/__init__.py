"""From an image to a clean time × point matrix and back, for volumes and surfaces alike."""
