"""Importing records from a table."""
