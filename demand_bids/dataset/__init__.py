"""Finding runs, reading tables and sidecars, naming and writing derivatives."""
