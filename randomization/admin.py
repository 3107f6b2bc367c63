"""Django looks here for the admin's pages."""

from randomization.connector.pages import admin as connections  # noqa: F401
from randomization.design.pages import admin  # noqa: F401
