"""The append-only, hash-chained trail: one chain for each project, and one for sign-ins."""
