"""Signatures, and requests for a second person's approval."""
