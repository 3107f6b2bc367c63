"""Kits: their supply to sites, and giving them at a randomization or a later visit."""
