"""A trial's own acceptance report: made-up participants, what happened to each, and a simulation."""
