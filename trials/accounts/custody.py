"""Who has set an account's password and email, and who may."""

from typing import Literal

from django.contrib.auth.models import User
from django.db.models import QuerySet

from trials.audit.chain import AuditEvent, note_account
from trials.audit.kinds import Kind
from trials.canonical import canonical_json
from trials.errors import Refusal
from trials.models import AuditEntry, Identity, Member, Run
from trials.models.audit import SIGN_IN_CHAIN
from trials.roles import GUARDED_ROLES

Subject = Literal["password", "email", "reset link"]
RESET_BY_EMAIL = "password reset by email"
GUARDED = (
    "This account holds, or has held, a trusted role in a live trial, so only its owner can change its name, "
    "password or email. If they cannot sign in, whoever runs this server can use the command changepassword."
)


def holds_guarded_role(user: User) -> bool:
    return Member.objects.filter(user=user, role__in=GUARDED_ROLES, project__current_run__kind=Run.Kind.LIVE).exists()


def is_guarded(user: User) -> bool:
    """Whether the user holds, or has ever held, a trusted role in a live trial.

    An inactive account counts, and so does a removed role: either could be restored after somebody edits the account.
    """
    if holds_guarded_role(user):
        return True
    roles = {f"role {role} of {user.username}" for role in GUARDED_ROLES}
    mention = canonical_json(f" of {user.username}").removeprefix('"')
    for run in Run.objects.filter(kind=Run.Kind.LIVE):
        changes = AuditEntry.objects.filter(chain=run.project_id, record="", run=run.number, kind=Kind.CONFIGURED)
        if any(roles & entry.details["changes"].keys() for entry in changes.filter(data__contains=mention)):
            return True
    return False


def require_right_to_change(user: User, actor: str) -> None:
    """Refuse a change to a guarded account by another account. The owner and the command line may make it."""
    if _is_another_account(actor, user) and is_guarded(user):
        raise Refusal(GUARDED)


def note(user: User, actor: str, subject: Subject, change: str) -> None:
    details = {"user": user.username, "change": change}
    note_account(actor, AuditEvent(Kind.ACCOUNT_CHANGED, details, record=_key(user, subject)))


def note_password(user: User, actor: str, change: str) -> None:
    note(user, actor, "password", change)


def history(user: User, subject: Subject) -> QuerySet[AuditEntry]:
    """The audit entries about the user's password, email or reset links, the latest first."""
    return AuditEntry.objects.filter(chain=SIGN_IN_CHAIN, record=_key(user, subject)).order_by("-sequence")


def was_set_by_another(user: User, subject: Subject) -> bool:
    """Whether the latest change to the password or email was made by another account, in the admin."""
    last = history(user, subject).first()
    return last is not None and _is_another_account(last.actor, user)


def describe(user: User) -> str:
    """Say who last set the email and password, for an approver who must judge whether the owner controls them."""
    email = f"has the email address {user.email}, {_last_set(user, 'email')}" if user.email else "has no email address"
    password = f"a password {_last_set(user, 'password')}" if user.has_usable_password() else "no password"
    linked = f" The account signs in as {identity}." if (identity := Identity.of(user)) else ""
    return f"{user.username} {email}, and {password}; {_other_holders(user)}.{linked}"


def fingerprint(user: User) -> list[object]:
    """A value that changes with the email address or the link, or when anybody else sets the address or password."""
    set_by_others = (history(user, "password") | history(user, "email")).exclude(actor=user.username).count()
    identity = Identity.of(user)
    return [user.email, set_by_others, *([identity.subject] if identity else [])]


def _key(user: User, subject: Subject) -> str:
    """What these entries hold in their `record` column, which is indexed."""
    return f"{subject} of account {user.pk}"


def _is_another_account(actor: str, user: User) -> bool:
    return actor != user.username and User.objects.filter(username=actor).exists()


def _last_set(user: User, subject: Subject) -> str:
    last = history(user, subject).first()
    return f"last set {_by_whom(last, user)}" if last else "that the sign-in trail does not account for"


def _other_holders(user: User) -> str:
    """Name the other accounts that ever set the password or email. They could have made any later change too."""
    actors = {entry.actor for entry in history(user, "password") | history(user, "email")} - {user.username}
    others = sorted(User.objects.filter(username__in=actors).values_list("username", flat=True))
    if not others:
        return "no other account is known to have set either"
    return f"{' and '.join(others)} once set its password or email, and so may still hold the account"


def _by_whom(entry: AuditEntry, user: User) -> str:
    if entry.details["change"] == RESET_BY_EMAIL:
        who = "through an emailed link"
    elif entry.actor == user.username:
        who = "by themselves"
    else:
        who = "from the command line" if entry.actor.endswith(" (command line)") else f"by {entry.actor}"
    return f"{who} on {entry.at.day} {entry.at:%b %Y} (UTC)"
