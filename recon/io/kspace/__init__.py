"""K-space files. `opening` is the way in."""
