"""REDCap's expression language. See docs/expressions.md."""

from .errors import LogicError
from .expression import Expression, parse
from .references import EVENT_NAME, NOW, Lookup, Reference, with_references
from .values import Name

__all__ = ["EVENT_NAME", "NOW", "Expression", "LogicError", "Lookup", "Name", "Reference", "parse", "with_references"]
