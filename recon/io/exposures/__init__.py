"""Files of exposures, and the optics that describe them. `opening` is the way in."""
