"""Image series, in and out."""
