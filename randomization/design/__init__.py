"""A design: what it holds, what is wrong with it, what it says in words, and how it is frozen and amended."""
