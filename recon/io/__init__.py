"""One file format a module, chosen by content."""
