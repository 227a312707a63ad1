"""Files that hold plain arrays, and the naming of their axes."""
