"""MRI physics: from sorted k-space to an operator, and the methods that solve it."""
