"""A generated grid to try things on."""
