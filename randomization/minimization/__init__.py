"""The method minimization."""
