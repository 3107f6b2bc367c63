"""A trial's life: its status, its restores, its proof and its archive."""
