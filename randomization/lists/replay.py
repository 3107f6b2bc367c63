"""The part of `verify` that follows a run's schedules and lists."""

import hashlib
import json

from randomization.allocation.method import Allocator, Method, Replayer
from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.lists.catalog import AFTER_AN_IMPORT, Catalog
from randomization.lists.open_catalog import OpenCatalog
from randomization.lists.server import ListServer, Progress
from randomization.lists.stored import open_positions, places_of
from randomization.models import DesignVersion, ListPage, Randomization, Secret
from trials.errors import Mismatch
from trials.jobs import files
from trials.models import AuditEntry
from trials.models.records import chunks


def schedule_seal(secret: bytes, notes: bytes) -> str:
    """The notes hold a checksum of each other file."""
    return seal_of(secret, "schedule", hashlib.sha256(notes).hexdigest())


class ListReplay(Replayer):
    def __init__(self, method: Method, randomization: Randomization) -> None:
        super().__init__(method, randomization)
        self._number = 0
        self._catalog: Catalog | None = None
        self._opened: list[int] = []
        self._open: OpenCatalog | None = None
        self._progress = Progress()
        self._released: set[tuple[str, int]] = set()
        self._checked_pages: set[str] = set()
        self._imported = randomization.imported
        self._imported_ids: dict[int, str] = {}
        """By the number of each imported allocation that has a place, the id that it should hold."""

    def allocator(self, version: DesignVersion) -> Allocator:
        return ListServer(version, self._open, self._progress, released=self._released)

    def see(self, entry: AuditEntry, secret: Secret) -> None:
        if entry.kind == Kind.SCHEDULE_GENERATED:
            self._check_schedule(entry, secret)
        elif entry.kind == Kind.LIST_ACTIVATED:
            self._catalog = self._checked_catalog(entry, secret)
            self._set_open(self._catalog, self._catalog.opened)
            self._follow_imports(self._catalog, entry)
        elif entry.kind == Kind.SUPERBLOCK_RELEASED:
            self._released.add((entry.details["key"], entry.details["superblock"]))
        elif entry.kind == Kind.LISTS_SWITCHED and self._catalog:
            opened = self._catalog.switched(self._opened, entry.details["which"], entry.details["open"])
            self._set_open(self._catalog, opened)

    def finish(self) -> None:
        if self.randomization.list_versions.count() != self._number:
            raise Mismatch(f"List version {self._number + 1} of {self.randomization} is not in the audit trail.")
        if list(open_positions(self.randomization)) != self._opened:
            raise Mismatch(f"The open lists of {self.randomization} are not those that the audit trail says.")
        if self._released != set(self.randomization.superblock_releases.values_list("list_key", "superblock")):
            raise Mismatch(f"The superblocks released in {self.randomization} are not those that the audit trail says.")
        for number, key, place_id in self._imported.values_list("number", "list_key", "list_id"):
            if key or place_id != self._imported_ids.get(number, ""):
                raise Mismatch(
                    f"Allocation {number} of {self.randomization} was imported, and its list id has been altered."
                )

    def _follow_imports(self, catalog: Catalog, entry: AuditEntry) -> None:
        """The arms are read as stored: each is compared with its own seal where the trail has it."""
        taken = [listing for listing in catalog.lists if listing.imported]
        arms = dict(self._imported.values_list("number", "arm")) if taken else {}
        # An allocation that was stored before its list could not be given the place's id.
        gives_ids = entry.details["change"] == AFTER_AN_IMPORT
        for listing in taken:
            places = list(places_of(listing, 1, listing.skipped))
            for position, number in listing.imported:
                # Release 0.2.0 stored a table's number as the arm, if that was what the file held.
                if arms.get(number) not in (places[position - 1].treatment, places[position - 1].id):
                    raise Mismatch(
                        f"Allocation {number} of {self.randomization} is not an import with the arm of the place "
                        f"that audit {entry} gives it."
                    )
                self._imported_ids.setdefault(number, places[position - 1].id if gives_ids else "")

    def _set_open(self, catalog: Catalog, opened: list[int]) -> None:
        self._opened, self._open = opened, OpenCatalog(catalog, opened, self._number)

    def _checked_catalog(self, entry: AuditEntry, secret: Secret) -> Catalog:
        """Unused places are checked too, so that an altered one is found before it is given to anybody."""
        number = self._number = entry.details["version"]
        altered = Mismatch(f"List version {number} of {self.randomization} is not the one sealed in audit {entry}.")
        version = self.randomization.list_versions.filter(number=number).first()
        if version is None or not entry.details["seal"] == version.seal == seal_of(secret.key, "catalog", version.text):
            raise altered
        catalog = Catalog.from_json(version.text)
        # A page that an earlier version had may have been sealed under an earlier secret.
        for seals in chunks({seal for listing in catalog.lists for seal in listing.pages} - self._checked_pages):
            pages = ListPage.objects.filter(pk__in=seals)
            if sum(page.seal == seal_of(secret.key, "page", page.text) for page in pages) != len(seals):
                raise altered
            self._checked_pages.update(seals)
        return catalog

    def _check_schedule(self, entry: AuditEntry, secret: Secret) -> None:
        from randomization.methods import schedules  # NumPy would double the start-up time of every command.

        number = entry.details["schedule"]
        schedule = self.randomization.schedules.filter(number=number).first()
        job = schedule and schedule.job
        if not schedule or not job or "notes.json" not in files.output_names(job):
            raise Mismatch(f"Schedule {number}, generated in audit {entry}, is missing.")
        notes = b"".join(files.output(job, "notes.json"))
        if schedule_seal(secret.key, notes) != entry.details["seal"]:
            raise Mismatch(f"Schedule {number} is not the one sealed in audit {entry}.")
        told = json.loads(notes)
        seeds = schedules.Seeds([seed.value for seed in schedule.seeds.all()], live=schedule.live)
        if (seeds.fingerprint, seeds.run_type) != (told["seeds_fingerprint"], told["run_type"]):
            raise Mismatch(f"The seeds of schedule {number}, or whether it is live, have been altered.")
        for name, recorded in told["files"].items():
            digest = hashlib.sha256()
            for piece in files.output(job, name) if name in files.output_names(job) else ():
                digest.update(piece)
            if digest.hexdigest() != recorded["sha256"]:
                raise Mismatch(f"The file {name} of schedule {number} has been altered.")
