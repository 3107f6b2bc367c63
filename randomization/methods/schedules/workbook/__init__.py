"""Reads a workbook into a plan. Each module checks its tabs and goes on past a fault, so all are reported at once."""
