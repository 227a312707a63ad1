"""One command a module: arguments and printing only."""
