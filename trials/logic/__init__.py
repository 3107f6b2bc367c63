"""The core of REDCap's expression language. See docs/expressions.md."""

from .errors import LogicError
from .expression import Expression, parse
from .references import Lookup, Reference

__all__ = ["Expression", "LogicError", "Lookup", "Reference", "parse"]
