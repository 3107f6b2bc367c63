"""Django looks here for the admin's pages."""

from randomization.design.pages import admin  # noqa: F401
