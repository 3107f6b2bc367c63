from trials.errors import Refusal


class RedcapError(Refusal):
    """REDCap could not be used. The message holds neither the token nor a participant's value."""


class Forbidden(RedcapError):
    """The token is wrong, or its user lacks a privilege."""


class Rejected(RedcapError):
    """REDCap understood the request and refused it, so it did nothing."""
