import secrets
from datetime import date, datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db import connection, models
from django.utils import timezone

from trials.dictionary.values import BadValue, loosely
from trials.grouping import grouped
from trials.roles import Role

one_line = RegexValidator(r"[\x00-\x1f\x7f]", "Use one line of ordinary characters.", inverse_match=True)


@cache
def time_zones() -> list[str]:
    return sorted(available_timezones() - {"localtime", "Factory"})


def validate_time_zone(name: str) -> None:
    if name not in time_zones():
        raise ValidationError(f'"{name}" is not a time zone. Use a name such as Europe/London.')


def new_stamp() -> str:
    return secrets.token_hex(32)


class Project(models.Model):
    class Status(models.TextChoices):
        DEVELOPMENT = "development"
        LIVE = "live"
        PAUSED = "paused"
        LOCKED = "locked"

    title = models.CharField(max_length=200, validators=[one_line])
    slug = models.SlugField(unique=True, help_text="A short name for addresses and commands. It cannot change later.")
    time_zone = models.CharField(
        max_length=64,
        default="UTC",
        validators=[validate_time_zone],
        help_text="For sites that have none of their own.",
    )
    require_second_factor = models.BooleanField(
        "require a second factor", default=False, help_text="Members must sign in with an authenticator app as well."
    )
    status = models.CharField(max_length=16, choices=Status, default=Status.DEVELOPMENT, editable=False)
    codes_released = models.BooleanField(default=False, editable=False)
    kept_in_redcap = models.BooleanField(
        default=False, db_default=False, editable=False, help_text="Its records are copies, and read-only here."
    )
    restored_from = models.DateTimeField(
        null=True, editable=False, help_text="The time of the backup, until somebody resumes after a restore."
    )
    current_run = models.OneToOneField("Run", models.PROTECT, null=True, editable=False, related_name="+")
    # Random, not counted: a change that is rolled back must not leave its key in a process's cache.
    configuration_stamp = models.CharField(max_length=64, default=new_stamp, editable=False)

    class Meta:
        ordering = ["title", "pk"]

    def __str__(self) -> str:
        return self.title

    @property
    def run(self) -> "Run":
        assert self.current_run is not None, "A project gets its first run in the transaction that makes it."
        return self.current_run

    @property
    def is_locked(self) -> bool:
        """Its data are final. This has nothing to do with the database's lock, which `locked` takes."""
        return self.status == self.Status.LOCKED

    @property
    def is_paused(self) -> bool:
        """A restore pauses even a project that is in development."""
        return self.status == self.Status.PAUSED or (not self.is_locked and bool(self.restored_from))

    def site_names(self) -> dict[str, str]:
        """By code."""
        return {site.code: str(site) for site in self.sites.all()}

    def zone(self, site: "Site | None" = None) -> ZoneInfo:
        return ZoneInfo((site and site.time_zone) or self.time_zone)

    def day_of(self, moment: datetime, site: "Site | None" = None) -> date:
        return moment.astimezone(self.zone(site)).date()

    def today(self, site: "Site | None" = None) -> date:
        return self.day_of(timezone.now(), site)

    def locked(self) -> "Project":
        """Takes the lock under which a project is written, until the transaction ends, and reads it afresh."""
        assert connection.in_atomic_block
        # Not joined to the run: after a wait, PostgreSQL would reread the project but keep the run that it first saw.
        return Project.objects.select_for_update(no_key=True).get(pk=self.pk)


class Run(models.Model):
    """Records, allocations and numbers belong to a run, so testing never mixes with the trial itself."""

    class Kind(models.TextChoices):
        TEST = "test"
        LIVE = "live"

    project = models.ForeignKey(Project, models.PROTECT, related_name="runs")
    number = models.PositiveIntegerField()
    kind = models.CharField(max_length=8, choices=Kind)
    opened_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["project", "number"], name="run_number_once")]

    def __str__(self) -> str:
        return f"{self.kind} run {self.number}"

    @property
    def is_live(self) -> bool:
        return self.kind == self.Kind.LIVE


class Site(models.Model):
    project = models.ForeignKey(Project, models.PROTECT, related_name="sites")
    code = models.CharField(
        max_length=100, validators=[one_line], help_text="As files spell it. It cannot change later."
    )
    name = models.CharField(max_length=200, blank=True, validators=[one_line], help_text="As people know it.")
    time_zone = models.CharField(
        max_length=64, blank=True, validators=[validate_time_zone], help_text="Leave blank to use the project's."
    )

    class Meta:
        ordering = ["code"]
        constraints = [models.UniqueConstraint(fields=["project", "code"], name="site_code_once")]

    def __str__(self) -> str:
        return self.name or self.code


class SiteFinder:
    """Which of a project's sites a file means."""

    def __init__(self, project: Project) -> None:
        self.by_code = {site.code: site for site in project.sites.all()}
        sites = self.by_code.values()
        self._by_spelling = grouped((text, site) for site in sites for text in {loosely(site.code), loosely(site.name)})

    def find(self, text: str) -> Site | None:
        """An exact code wins. Raises BadValue where another spelling, or a name, could mean several sites."""
        meant = [self.by_code[text]] if text in self.by_code else self._by_spelling.get(loosely(text), [])
        if len(meant) > 1:
            raise BadValue(f'"{text}" could be {" or ".join(site.code for site in meant)}. Use the code.')
        return meant[0] if meant else None

    def code_for(self, text: str) -> str:
        """The site's code, or else the text: a site that is not known yet may be added later, with that as its code."""
        return site.code if (site := self.find(text)) else text


class Member(models.Model):
    """One role of one user. Each role has its own sites, so a pharmacist here can be blinded staff elsewhere."""

    project = models.ForeignKey(Project, models.PROTECT, related_name="members")
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, related_name="memberships")
    role = models.CharField(max_length=16, choices=Role)
    # Explicit, so that removing a member's last site cannot open all the others.
    all_sites = models.BooleanField(default=False, help_text="Includes sites added later.")
    sites = models.ManyToManyField(Site, blank=True, related_name="members")

    class Meta:
        ordering = ["user__username", "role"]
        constraints = [models.UniqueConstraint(fields=["project", "user", "role"], name="role_once")]

    def __str__(self) -> str:
        return f"{self.user.get_username()}, {self.get_role_display().lower()}"
