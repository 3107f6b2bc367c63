"""Randomizing for a trial whose records are kept in REDCap, or in another system."""
