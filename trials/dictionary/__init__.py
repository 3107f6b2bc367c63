"""A project's events, forms and fields as plain objects, and the rules for their values. No Django."""
