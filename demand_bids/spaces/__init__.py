"""Where points lie: grids, meshes and atlases, and smoothing on them."""
