"""From a matrix to layers of maps. Sees arrays only."""
