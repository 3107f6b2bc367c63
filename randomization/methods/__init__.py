"""The mathematics of allocation: Python and NumPy only, usable with no Django set-up."""
