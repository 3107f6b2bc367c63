"""Ties a project's design, fields and history to the simulation library."""
