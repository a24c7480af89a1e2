"""Group level, which reads only what participant level wrote."""
