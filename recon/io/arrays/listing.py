"""Now `recon.io.listing`."""

from recon.io.listing import list_arrays, named, pick_array, read_array

__all__ = ["list_arrays", "named", "pick_array", "read_array"]
