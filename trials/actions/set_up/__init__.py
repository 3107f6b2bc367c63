"""Changing a project's set-up: its dictionary, events, sites and runs."""
