"""Keeps uploaded files from a preview until its confirmation, for the person who uploaded them."""

import secrets
from collections.abc import Mapping
from datetime import timedelta

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.utils import timezone

from trials.models import HeldUpload

KEPT_FOR = timedelta(hours=2)

Files = Mapping[str, tuple[str, bytes]]
"""Each file's name and content, by form field."""


def hold(user: User, files: Files) -> str:
    """Returns the token by which this user can have them back."""
    token = secrets.token_hex(16)
    HeldUpload.objects.bulk_create(
        HeldUpload(user=user, token=token, field=field, name=name, data=data) for field, (name, data) in files.items()
    )
    return token


def held(user: User, token: str) -> Files:
    """Empty if they have expired, or are somebody else's."""
    rows = _of(user, token).filter(uploaded_at__gt=timezone.now() - KEPT_FOR)
    return {row.field: (row.name, bytes(row.data)) for row in rows}


def take(user: User, token: str) -> Files:
    """Like `held`, but only once. Of two requests that ask together, the one whose delete finds the rows wins."""
    files = held(user, token)
    deleted, _ = _of(user, token).delete()
    return files if deleted == len(files) else {}


def discard(user: User, token: str) -> None:
    _of(user, token).delete()


def discard_expired() -> None:
    expired = HeldUpload.objects.filter(uploaded_at__lte=timezone.now() - KEPT_FOR)
    # An idle worker calls this often, and on SQLite even an empty delete takes the write lock.
    if expired.exists():
        expired.delete()


def _of(user: User, token: str) -> QuerySet[HeldUpload]:
    # PostgreSQL refuses a query that holds a NUL.
    return HeldUpload.objects.filter(user=user, token=token if token.isalnum() else "")
