"""Cluster balance as people see it. The mathematics is in `randomization.methods.clusters`."""
