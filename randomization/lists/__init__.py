"""Lists to randomize from, as plain objects: which a record belongs to, and what its next place gives. No Django."""
