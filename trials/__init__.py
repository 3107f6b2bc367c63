"""Data capture: projects, sites, members, forms and records. Modules plug in through `trials.extensions`."""

__version__ = "0.3.0"
