"""linopy's models to and from matrix programs."""
