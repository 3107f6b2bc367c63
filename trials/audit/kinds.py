from enum import StrEnum


class Kind(StrEnum):
    """The stored names of the entries that `trials` writes. Modules register their own."""

    CONFIGURED = "configured"
    RUN_OPENED = "run_opened"
    RECORD_ADDED = "record_added"
    RECORD_CHANGED = "record_changed"
    IMPORTED = "imported"
    EXPORTED = "exported"
    UNBLINDING_REFUSED = "unblinding_refused"
    VERIFIED = "verified"
    PROPOSED = "proposed"
    APPROVED = "approved"
    DECLINED = "declined"
    STATUS_CHANGED = "status_changed"
    CODES_RELEASED = "codes_released"
    ARCHIVED = "archived"
    WITHHELD = "identifiers_withheld"
    CONSENT_CHANGED = "consent_changed"
    ERASED = "identifiers_erased"
    BACKED_UP = "backed_up"
    RESTORED = "restored"
    RECOVERED = "recovered"
    SIGNED_IN = "signed_in"
    SIGNED_OUT = "signed_out"
    SIGN_IN_FAILED = "sign_in_failed"
    LOCKED_OUT = "locked_out"
    TIMED_OUT = "timed_out"
    CODE_ACCEPTED = "code_accepted"
    CODE_REFUSED = "code_refused"
    RECOVERY_CODE_USED = "recovery_code_used"
    RESET_ASKED = "reset_asked"
    ACCOUNT_CHANGED = "account_changed"


RECORD_KINDS = (Kind.RECORD_ADDED, Kind.RECORD_CHANGED)
SIGN_IN_KINDS = (Kind.SIGNED_IN, Kind.SIGNED_OUT, Kind.SIGN_IN_FAILED)
