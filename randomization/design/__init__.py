"""A design as plain objects: what it holds, what is wrong with it, and what it says in words. No Django."""
