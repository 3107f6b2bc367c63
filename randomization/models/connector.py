"""What the connector remembers. None of these holds an identifier or an arm."""

from collections.abc import Iterable
from typing import Any, Self

from django.db import models
from django.utils import timezone

from randomization.connector.findings import Finding
from trials.models import Project, Run
from trials.models.records import MAX_NAME_LENGTH


class RedcapConnection(models.Model):
    """It outlives a disconnection, so that connecting again carries on with the same REDCap project."""

    project = models.OneToOneField(Project, models.PROTECT, related_name="redcap")
    url = models.CharField(max_length=500)
    redcap_id = models.CharField(max_length=20)
    redcap_title = models.CharField(max_length=200)
    trigger_secret = models.CharField(max_length=64)
    own_randomization_field = models.CharField(max_length=100, blank=True)

    checked_at = models.DateTimeField(null=True, help_text="When REDCap's set-up was last compared with ours.")
    in_production = models.BooleanField(default=False)
    missing_codes = models.JSONField(default=list)
    has_groups = models.BooleanField(default=False)
    lists_groups = models.BooleanField(default=False, help_text="Whether the token may list the data access groups.")
    site_codes = models.JSONField(default=dict, help_text="By the unique name of the data access group.")
    problems = models.JSONField(default=list, help_text="Sentences on what stops all randomizing.")
    differences = models.JSONField(default=dict, help_text="Sentences on the dictionary: whether each stops it.")
    accepted_differences = models.JSONField(default=list)

    watching = models.JSONField(default=dict, help_text="By randomization, the run and form whose saves count.")
    copied = models.JSONField(default=list, help_text="The references that the last sweep read.")
    trail_followed_to = models.PositiveBigIntegerField(default=0)
    polled_at = models.DateTimeField(null=True)
    swept_at = models.DateTimeField(null=True, help_text="When every record was last queued for reading.")
    latest_change = models.CharField(max_length=19, blank=True, help_text="A change's time on REDCap's clock.")
    latest_change_seen_at = models.DateTimeField(null=True, help_text="A time on ours, by which it had been made.")
    check_asked = models.BooleanField(default=False)
    has_held_up = models.BooleanField(default=False, help_text="One of the problems has refused somebody.")

    last_contact_at = models.DateTimeField(null=True)
    last_trigger_at = models.DateTimeField(null=True)
    error = models.TextField(blank=True)
    failures = models.PositiveIntegerField(default=0)
    retry_at = models.DateTimeField(null=True)
    trouble_since = models.DateTimeField(null=True)
    reminded_at = models.DateTimeField(null=True)

    lease = models.CharField(max_length=32, blank=True)
    lease_until = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "REDCap connection"

    def __str__(self) -> str:
        return f"REDCap project {self.redcap_id}"

    def change(self, **values: Any) -> None:
        """Stores only these, since a worker and several pages may each hold a copy of the row."""
        RedcapConnection.objects.filter(pk=self.pk).update(**values)
        for name, value in values.items():
            setattr(self, name, value)

    @property
    def open_differences(self) -> dict[str, bool]:
        return {said: stops for said, stops in self.differences.items() if said not in self.accepted_differences}

    @property
    def stopping_differences(self) -> list[str]:
        """Nobody is randomized or given kits until these are put right or accepted."""
        return [said for said, stops in self.open_differences.items() if stops]


class RedcapToken(models.Model):
    """A table of its own, which backups leave out: so a restored copy cannot reach the real REDCap."""

    connection = models.OneToOneField(RedcapConnection, models.CASCADE, related_name="token")
    secret = models.CharField(max_length=200)

    def __str__(self) -> str:
        return f"token of connection {self.connection_id}"


class RedcapServer(models.Model):
    """REDCap limits requests by their origin, so all projects and processes share one allowance for a server."""

    host = models.CharField(max_length=300, primary_key=True)
    booked_until = models.FloatField(default=0, help_text="In seconds since 1970.")

    def __str__(self) -> str:
        return self.host


class RedcapHint(models.Model):
    """A record that waits to be read."""

    connection = models.ForeignKey(RedcapConnection, models.CASCADE, related_name="hints", db_index=False)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    is_trigger = models.BooleanField(default=False)
    username = models.CharField(max_length=150, blank=True)
    form = models.CharField(max_length=201, blank=True, help_text="The one saved, after its event if there is one.")

    class Meta:
        indexes = [
            models.Index(fields=["connection", "is_trigger", "id"], name="hints_in_turn"),
            models.Index(fields=["connection", "name"], name="hints_by_name"),
        ]

    def __str__(self) -> str:
        return self.name


class RedcapRecord(models.Model):
    """How one record stands between the two systems. Change it only under the project's lock."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="redcap_records", db_index=False)
    name = models.CharField(max_length=MAX_NAME_LENGTH)
    read_at = models.DateTimeField(null=True)
    gone_at = models.DateTimeField(null=True, help_text="When it was found deleted or renamed.")
    likeness = models.CharField(max_length=64, blank=True, help_text="A hash of its site and its values.")
    renamed_from = models.CharField(max_length=MAX_NAME_LENGTH, blank=True, help_text="A suspicion.")

    held = models.JSONField(default=list, help_text="The randomizations that only a person may ask for.")
    tried = models.JSONField(default=list, help_text="Those that were refused on its present values.")
    marked = models.JSONField(default=list, help_text="Those whose result REDCap should be holding.")
    refusals = models.JSONField(default=dict, help_text="By randomization, the latest one's code, field and time.")
    is_refused = models.BooleanField(default=False)

    owed = models.JSONField(default=list, help_text="The references that wait to be written.")
    overwrites = models.BooleanField(default=False, help_text="A person asked for it, whatever REDCap holds.")
    write_due_at = models.DateTimeField(null=True)
    write_attempts = models.PositiveIntegerField(default=0)
    write_error = models.TextField(blank=True)
    writes_alone = models.BooleanField(default=False, help_text="REDCap refused a write that included it.")

    findings = models.JSONField(default=list)
    acknowledged = models.JSONField(default=list)
    awaits_takeover = models.BooleanField(default=False, help_text="An earlier allocation is among its open findings.")
    trouble_since = models.DateTimeField(null=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "name"], name="redcap_record_once")]
        indexes = [
            models.Index(fields=["run", "write_due_at"], name="redcap_writes_due"),
            models.Index(fields=["run", "trouble_since"], name="redcap_troubles"),
            models.Index(fields=["run", "likeness"], name="redcap_likenesses"),
            models.Index(fields=["run"], condition=models.Q(awaits_takeover=True), name="redcap_takeovers"),
        ]

    def __str__(self) -> str:
        return self.name

    @property
    def open_findings(self) -> list[str]:
        return [each for each in self.findings if each not in self.acknowledged]

    @property
    def was_randomized_elsewhere(self) -> bool:
        """Whether REDCap holds a result that was not given here under this name."""
        return any(kind.among(self.findings) for kind in (Finding.HOLDS_RESULT, Finding.EARLIER_ALLOCATION))

    @classmethod
    def named(cls, run: Run, names: Iterable[str]) -> dict[str, "RedcapRecord"]:
        """One for each of at most 900 names, unsaved if it is new."""
        wanted = list(dict.fromkeys(names))
        stored = {each.name: each for each in cls.objects.filter(run=run, name__in=wanted)}
        return {name: stored.get(name) or cls(run=run, name=name) for name in wanted}

    @classmethod
    def store(cls, states: Iterable[Self]) -> None:
        """Saves them, with the columns that follow from the others."""
        rows, now = list(states), timezone.now()
        for each in rows:
            if not each.owed:
                each.write_due_at, each.write_attempts, each.write_error = None, 0, ""
                each.overwrites = each.writes_alone = False
            each.acknowledged = [finding for finding in each.acknowledged if finding in each.findings]
            each.awaits_takeover = bool(Finding.EARLIER_ALLOCATION.among(each.open_findings))
            each.is_refused = bool(each.refusals) and not (each.findings or each.gone_at)
            each.trouble_since = (each.trouble_since or now) if each.open_findings or each.write_attempts else None
        key, columns = ["run", "name"], [field.name for field in cls._meta.concrete_fields if not field.primary_key]
        cls.objects.bulk_create(
            [
                cls(**{column: getattr(each, column) for column in columns if column != "run"}, run_id=each.run_id)
                for each in rows
            ],
            update_conflicts=True,
            unique_fields=key,
            update_fields=[column for column in columns if column not in key],
        )

    def owe(self, references: Iterable[str]) -> None:
        """They are written at once, even if an earlier write is waiting for its next try."""
        self.owed = sorted({*self.owed, *filter(None, references)})
        self.write_due_at = timezone.now()


class SystemToken(models.Model):
    """Lets another system randomize, and nothing else. Only the token's hash is kept."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="system_tokens")
    name = models.CharField(max_length=40)
    digest = models.CharField(max_length=64, unique=True)
    issued_by = models.CharField(max_length=200)
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        ordering = ["name"]
        constraints = [models.UniqueConstraint(fields=["run", "name"], name="system_token_once")]

    def __str__(self) -> str:
        return self.name
