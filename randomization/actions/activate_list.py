"""Puts a schedule or a REDCap allocation table in force, as the next version of the run's lists."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from django.db.models import Q

from randomization.actions.designs import required_version
from randomization.actions.list_stock import used_places
from randomization.audit import Kind
from randomization.design.spec import DesignSpec
from randomization.lists.building import factor_level, factor_reference, fit_errors, overlaps
from randomization.lists.catalog import PLACES_PER_PAGE, Catalog, Listing, page_text
from randomization.models import ListPage, ListVersion, OpenLists, Schedule
from randomization.models.lists import catalog_of, open_positions, places_of, seal_of
from trials.access import Access
from trials.audit import chain
from trials.database import give_way, writing
from trials.dictionary.schema import SITE
from trials.dictionary.values import BadValue
from trials.errors import Refusal
from trials.models import Project, schema_of
from trials.models.records import chunks
from trials.roles import Permission

if TYPE_CHECKING:
    from randomization.methods.schedules import ServedList, ServedSchedule

_PAGES_PER_WRITE = 100


def list_design(project: Project) -> DesignSpec:
    design = required_version(project).spec
    if design.minimizes:
        raise Refusal(f'{project.title} randomizes by minimization. Its designer must first choose the method "list".')
    return design


def activate_list(access: Access, served: "ServedSchedule", *, name: str, reason: str = "") -> "Activation":
    activation = Activation(access, served, name=name, reason=reason)
    activation.store_places()
    with writing(access.project) as project:
        activation.commit(project)
    return activation


class Activation:
    """Checked and stored with no lock held for long; only `commit` puts it in force."""

    def __init__(self, access: Access, served: "ServedSchedule", *, name: str, reason: str) -> None:
        access.require(Permission.MANAGE_SCHEDULES)
        self._access, self._served, self._name, self._reason = access, served, name, reason
        self._project = project = access.project
        self._secret = project.run.secrets.latest("number")
        self._earlier = list(project.run.list_versions.defer("text").order_by("-number"))
        self.number = len(self._earlier) + 1
        self.warnings = list(served.warnings)
        self._pages: dict[str, str] = {}
        self._refuse(_wrong_kind_of_run(project, served))
        self._catalog = self._read(list_design(project))
        self._refuse(
            fit_errors(self._catalog, list_design(project), schema_of(project)) + list(overlaps(self._catalog.lists))
        )
        self._agreed = [self._agreements(new, its) for new, its in zip(self._catalog.lists, served.lists, strict=True)]
        self._settle(project)

    def store_places(self, progress: Callable[[float], None] = lambda share: None) -> None:
        for at, seals in enumerate(chunks(self._pages, _PAGES_PER_WRITE)):
            progress(at * _PAGES_PER_WRITE / len(self._pages))
            with writing(self._project):
                stored = set(ListPage.objects.filter(pk__in=seals).values_list("pk", flat=True))
                ListPage.objects.bulk_create(ListPage(seal, self._pages[seal]) for seal in seals if seal not in stored)
            give_way()

    def commit(self, project: Project) -> None:
        """The caller holds the project's lock."""
        run = project.run
        if project.status == Project.Status.LOCKED:
            raise Refusal("This project is locked, so its lists can no longer be changed.")
        if run.list_versions.count() != len(self._earlier) or run.secrets.latest("number") != self._secret:
            raise Refusal("Somebody else has just changed the lists. Look at them, then try again.")
        self._refuse(fit_errors(self._catalog, list_design(project), schema_of(project)))
        # Again, since participants may have been randomized meanwhile.
        catalog = self._settle(project)
        text = catalog.to_json()
        version = ListVersion.objects.create(
            run=run,
            number=self.number,
            text=text,
            seal=seal_of(self._secret.key, "catalog", text),
            name=self._name,
            sha256=catalog.sha256,
            seeds_fingerprint=catalog.seeds_fingerprint,
            activated_by=self._access.actor,
        )
        OpenLists.objects.update_or_create(run=run, defaults={"text": json.dumps(catalog.opened)})
        details = {"version": self.number, "seal": version.seal, "change": self.change, "reason": self._reason}
        chain.append(project, self._access.actor, [chain.Happening(Kind.LIST_ACTIVATED, details)])

    def __str__(self) -> str:
        lists = self._catalog.lists
        size = f"{sum(each.length for each in lists):,} places in {len(lists):,} list{'s' * (len(lists) > 1)}"
        return f"Version {self.number} of the lists is in force, as {self.change}: {size}."

    def _refuse(self, problems: Sequence[str]) -> None:
        if problems:
            raise Refusal(f"{self._name} was not put in force.", list(dict.fromkeys(problems)))

    def _read(self, design: DesignSpec) -> Catalog:
        served, schema = self._served, schema_of(self._project)
        references = {column: factor_reference(schema, column) for column in served.factors}
        unknown = [column for column, reference in references.items() if reference not in schema.references]
        self._refuse(
            [
                f'The factor "{each}" is not a field of this project. Name it as the field, or {SITE}.'
                for each in unknown
            ]
        )
        if len(set(references.values())) < len(references):
            self._refuse(["Two factor columns name the same field."])
        sites: dict[str, str] = {}
        for site in self._project.sites.all():
            sites |= {site.name.casefold(): site.code, site.code.casefold(): site.code, site.code: site.code}
        problems, lists = [], []
        for each in served.lists:
            if served.source == "redcap" and len(each.factors) < len(references):
                problems.append("A row has a blank factor, which no record could match.")
            try:
                levels = {
                    references[c]: factor_level(schema, sites, references[c], text) for c, text in each.factors.items()
                }
                lists.append(self._listing(each, levels))
            except BadValue as error:
                problems.append(str(error))
        self._refuse(problems)
        self._warn_of_sites({each.factors[SITE] for each in lists if SITE in each.factors}, set(sites.values()))
        factors = {reference: schema.references[reference].is_numeric for reference in references.values()}
        return Catalog(served.source, served.run_type, served.sha256, served.seeds_fingerprint, factors, lists, [])

    def _warn_of_sites(self, listed: set[str], known: set[str]) -> None:
        for codes, said in (
            (listed - known, "No site has these codes yet"),
            (known - listed, "These sites have no list"),
        ):
            if listed and codes:
                self.warnings.append(f"{said}: {', '.join(sorted(codes)[:20])}{', ...' * (len(codes) > 20)}.")

    def _listing(self, served: "ServedList", levels: dict[str, str]) -> Listing:
        texts = [page_text(some) for some in chunks(served.places, PLACES_PER_PAGE)]
        seals = [seal_of(self._secret.key, "page", text) for text in texts]
        self._pages.update(zip(seals, texts, strict=True))
        # A table's list is known by its levels, however the file spelled them.
        stratum = (
            served.stratum
            if self._served.source == "schedule"
            else ", ".join(f"{r} = {v}" for r, v in sorted(levels.items()))
        )
        order = [served.segment_order, served.cohort_order, served.stratum_order]
        arms = sorted({treatment.code for treatment in served.treatments})
        return Listing(
            served.segment, stratum, served.cohort, order, levels, arms, len(served.places), seals, self.number
        )

    def _agreements(self, new: Listing, served: "ServedList") -> list[tuple[Listing, int, bool]]:
        """Each earlier list of this name, how many first places it shares, and whether their ids moved."""
        found = []
        for version in self._earlier:
            old = catalog_of(version).by_names.get(new.names)
            if old is not None:
                shared, ids_moved = 0, False
                for before, after in zip(places_of(old), served.places, strict=False):
                    if before.arm != after.treatment:
                        break
                    shared, ids_moved = shared + 1, ids_moved or before.id != after.id
                # Other seeds make another list, even if it happens to begin alike. A table does not say its seeds.
                prints = (version.seeds_fingerprint, self._catalog.seeds_fingerprint)
                if prints[0] == prints[1] or not all(prints):
                    found.append((old, shared, ids_moved))
        return found

    def _settle(self, project: Project) -> Catalog:
        """Decides which lists carry on from earlier ones, so that no place is ever given twice, and which are open."""
        used, shows_ids = used_places(project.run), list_design(project).show_list_ids
        in_force = catalog_of(self._earlier[0]) if self._earlier else None
        lists, problems, extended = [], [], set()
        for new, agreements in zip(self._catalog.lists, self._agreed, strict=True):
            carried = [(old, shared, moved) for old, shared, moved in agreements if shared >= used.get(old.key, 0)]
            if carried:
                old, _, moved = max(carried, key=lambda each: used.get(each[0].key, 0))
                new = replace(new, since=old.since)
                if moved and shows_ids:
                    problems.append(
                        f"The ids of {new.title} are shown to staff, and would change. Use {{n}} in IdFormat."
                    )
            elif agreements and self._catalog.seeds_fingerprint:
                problems.append(f"{new.title} no longer begins with the places already used. Only append superblocks.")
            last = in_force and in_force.by_names.get(new.names)
            if any(
                old is last and shared == old.length and old.factors == new.factors for old, shared, _ in agreements
            ):
                extended.add(new.names)
            lists.append(new)
        self._refuse(problems)
        if in_force is None:
            self.change = "the first"
        elif extended == in_force.by_names.keys():
            self.change = "an extension"
        else:
            self.change = "a replacement"
            if (used or project.run.is_live) and not self._reason:
                self._refuse(
                    ["It would replace the lists in force, not just extend them. If that is meant, give a reason."]
                )
        extends = in_force if self.change == "an extension" else None
        return replace(self._catalog, lists=lists, opened=_open_at_first(project, lists, extends))


def _open_at_first(project: Project, lists: Sequence[Listing], extends: Catalog | None) -> list[int]:
    if extends is None:
        first = min(each.order[:2] for each in lists)
        return [at for at, each in enumerate(lists) if each.order[:2] == first]
    open_now = {extends.lists[at].names for at in open_positions(project.run)}
    running = {(segment, cohort) for segment, _, cohort in open_now}
    # An added stratum joins the segments and cohorts that are running.
    return [
        at
        for at, each in enumerate(lists)
        if each.names in open_now or (each.names not in extends.by_names and (each.segment, each.cohort) in running)
    ]


def _wrong_kind_of_run(project: Project, served: "ServedSchedule") -> list[str]:
    """Testers have seen a dummy's arms, and a live schedule's must not be shown to them."""
    live = project.run.is_live
    if served.run_type == ("dummy" if live else "live"):
        return [f"A {served.run_type} schedule cannot serve a {project.run.kind} run."]
    same_seeds = Q(seeds_fingerprint=served.seeds_fingerprint) if served.seeds_fingerprint else Q(pk__in=[])
    generated = Schedule.objects.filter(same_seeds | Q(redcap_sha256=served.sha256))
    activated = ListVersion.objects.filter(same_seeds | Q(sha256=served.sha256))
    if generated.exclude(live=live).exists() or activated.exclude(run__kind=project.run.kind).exists():
        other = "a dummy schedule or a test run" if live else "a live schedule or a live run"
        return [f"The same seeds or the same table belong to {other}, so they cannot serve a {project.run.kind} run."]
    if generated.filter(project=project, replaced_by__isnull=False).exists():
        return ["This schedule has been replaced by a later one."]
    return []
