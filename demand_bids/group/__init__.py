"""Group level's models and figures, from what participant level wrote."""
