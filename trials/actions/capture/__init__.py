"""Changing and exporting records."""
