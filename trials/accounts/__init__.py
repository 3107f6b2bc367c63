"""Signing in, and making sure that only an account's owner controls it."""
