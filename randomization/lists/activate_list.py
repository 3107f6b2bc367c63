"""Puts a schedule or a REDCap allocation table in force, as the next version of the run's lists."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from django.db.models import Q
from django.template.defaultfilters import pluralize

from randomization.allocation.result import seal_of
from randomization.audit import Kind
from randomization.design.comparisons import comparison_errors
from randomization.design.spec import DesignSpec
from randomization.lists import doubts
from randomization.lists.building import factor_level, fit_errors, misnamed_arms, overlaps
from randomization.lists.catalog import PLACES_PER_PAGE, Catalog, Listing, content_digest, page_text
from randomization.lists.list_amendments import Places, request_if_needed
from randomization.lists.settings import uses_lists
from randomization.lists.stock import is_replaced, schedule_in_force
from randomization.lists.stored import catalog_of, places_of, places_used, store_version
from randomization.lists.succession import EXTENSION, REPLACEMENT, Outcome, Succession
from randomization.methods.schedules import ServedList, ServedSchedule
from randomization.models import ListPage, ListVersion, OpenLists, Randomization, Schedule, locked
from trials.access import Access
from trials.audit import chain
from trials.database import give_way, writing
from trials.dictionary.levels import factor_reference
from trials.dictionary.schema import SITE
from trials.dictionary.values import BadValue
from trials.errors import Refusal
from trials.models import Proposal, schema_of
from trials.models.projects import SiteFinder
from trials.models.records import chunks
from trials.roles import Permission

_PAGES_PER_WRITE = 100
_MOST_SITES_NAMED = 20


def list_design(randomization: Randomization) -> DesignSpec:
    design = randomization.required_version().spec
    if not uses_lists(design):
        title = randomization.titled(randomization.project.title)
        raise Refusal(f'{title} randomizes by {design.method}. Its designer must first choose the method "list".')
    return design


@dataclass(frozen=True)
class Answers:
    """What the statistician says, besides giving the lists."""

    reason: str = ""
    despite_warnings: bool = False
    """Puts suspect lists in force all the same. It takes a reason."""
    skip_used: bool | None = None
    """Whether imported allocations have used the first rows. None if that was not said."""


def activate_list(access: Access, served: ServedSchedule, *, name: str, answers: Answers) -> "Activation":
    activation = Activation(access, served, name=name, answers=answers)
    activation.store_places()
    with locked(access) as randomization:
        activation.commit(randomization)
    return activation


class Activation:
    """Checked and stored with no lock held for long; only `commit` puts it in force."""

    def __init__(self, access: Access, served: ServedSchedule, *, name: str, answers: Answers) -> None:
        access.require(Permission.MANAGE_SCHEDULES)
        self._access, self._served, self._name, self._answers = access, served, name, answers
        self._reason = answers.reason.strip()
        self._project = access.project
        randomization = Randomization.of(access)
        self._secret = randomization.secret()
        self._earlier = list(randomization.list_versions.defer("text").order_by("-number"))
        self._in_force = catalog_of(self._earlier[0]) if self._earlier else None
        self.number = len(self._earlier) + 1
        # A schedule's own warnings are about its workbook, and were shown when it was generated.
        self.remarks = list(served.warnings) if served.source == "schedule" else []
        self.waiting: Proposal | None = None
        self._pages: dict[str, str] = {}
        arms = ((each.factors, [place.treatment for place in each.places]) for each in served.lists)
        self._digest = content_digest(arms, served.sha256)
        self._refuse(_wrong_kind_of_run(randomization, served, self._digest))
        design = list_design(randomization)
        self._catalog = self._read()
        self._refuse([*fit_errors(self._catalog, design, randomization), *overlaps(self._catalog.lists)])
        self._refuse(misnamed_arms(design, (t for each in served.lists for t in each.treatments)))
        self._refuse(self._wrong_comparisons(design))
        self._succession = Succession(self._earlier, self._catalog, served.lists)
        self._outcome = self._settle(randomization)
        self.remarks += self._outcome.warnings
        self._ratio = design.ratios
        self.warnings, off_ratio = self._doubts()
        self._require_acceptance()
        self._places = self._count_places(off_ratio)

    def store_places(self, progress: Callable[[float], None] = lambda share: None) -> None:
        for at, seals in enumerate(chunks(self._pages, _PAGES_PER_WRITE)):
            progress(at * _PAGES_PER_WRITE / len(self._pages))
            with writing(self._project):
                stored = set(ListPage.objects.filter(pk__in=seals).values_list("pk", flat=True))
                ListPage.objects.bulk_create(ListPage(seal, self._pages[seal]) for seal in seals if seal not in stored)
            give_way()

    def commit(self, randomization: Randomization) -> None:
        """The caller holds the project's lock."""
        if randomization.project.is_locked:
            raise Refusal("This project is locked, so its lists can no longer be changed.")
        if randomization.list_versions.count() != len(self._earlier) or randomization.secret() != self._secret:
            raise Refusal("Somebody else has just changed the lists. Look at them, then try again.")
        if list_design(randomization).ratios != self._ratio:
            raise Refusal("Somebody else has just changed the design's ratio. Look at it, then try again.")
        self._refuse(fit_errors(self._catalog, list_design(randomization), randomization))
        # Again, since participants may have been randomized meanwhile.
        self._outcome = self._settle(randomization)
        catalog, source = self._outcome.catalog, self._source(randomization)
        self.waiting = request_if_needed(self._access, randomization, catalog, self._places, self._reason)
        if self.waiting:
            return
        version = store_version(
            randomization, self.number, catalog, name=self._name, digest=self._digest, actor=self._access.actor
        )
        OpenLists.objects.update_or_create(**randomization.columns, defaults={"text": json.dumps(catalog.opened)})
        details: dict[str, Any] = {
            "version": self.number,
            "seal": version.seal,
            "change": self._outcome.change,
            "source": source,
            "reason": self._reason,
        }
        if self.warnings:
            # The trail conceals a reason, and the checksum needs that too: it would confirm a guess at a patterned or
            # very short list. The warnings themselves are left out, as they spell out the pattern.
            checksum = f"Accepted despite warnings. The file's SHA-256 is {self._served.sha256}."
            details |= {"despite_warnings": True, "reason": f"{self._reason} ({checksum})"}
        if self._outcome.asks_skip_used:
            details |= {"skip_used": self._answers.skip_used, "skipped": self._outcome.skipped}
        randomization.audit(self._access.actor, [chain.AuditEvent(Kind.LIST_ACTIVATED, details)])

    def __str__(self) -> str:
        if self.waiting:
            return (
                f"Not in force yet: it departs from the agreed arms, ratio or factors, so {self.waiting} waits for a "
                "second person, under Status. Once that is approved, put it in force again in the same way."
            )
        lists, outcome = self._catalog.lists, self._outcome
        size = f"{sum(each.length for each in lists):,} places in {len(lists):,} list{pluralize(lists)}"
        said = [f"Version {self.number} of the lists is in force, as {outcome.change}: {size}."]
        if outcome.resumed:
            said.append(f"In {outcome.resumed:,}, it carries on after the places already used.")
        if outcome.skipped:
            said.append(f"It skips {outcome.skipped:,} place{pluralize(outcome.skipped)} used by imported allocations.")
        return " ".join(said)

    def _wrong_comparisons(self, design: DesignSpec) -> list[str]:
        """Of new factors. Lists that already have such a factor must still be open to extension."""
        schema, in_force = schema_of(self._project), self._in_force.factors if self._in_force else {}
        known = set(comparison_errors(design, schema, list(in_force)))
        return [each for each in comparison_errors(design, schema, list(self._catalog.factors)) if each not in known]

    def _doubts(self) -> tuple[list[str], bool]:
        """The warnings that must be accepted, and whether the new places are off the design's ratio."""
        served, project = self._served, self._project
        of_file = served.warnings if served.source == "redcap" else ()
        of_strata = doubts.doubts_of_strata(self._catalog, schema_of(project), project.site_names())
        of_arms, off_ratio = doubts.doubts_of_arms(
            served, self._catalog, self._ratio, self._places_kept(), extends=self._outcome.change == EXTENSION
        )
        return [*of_file, *of_strata, *of_arms], off_ratio

    def _places_kept(self) -> list[int]:
        """For each list, how many of its first arms are those of the list in force."""
        in_force = self._in_force.by_names if self._in_force else {}
        kept = []
        for listing, served in zip(self._catalog.lists, self._served.lists, strict=True):
            old = in_force.get(listing.names)
            pairs = zip(places_of(old) if old else (), served.places, strict=False)
            kept.append(sum(1 for _ in takewhile(lambda pair: pair[0].treatment == pair[1].treatment, pairs)))
        return kept

    def _require_acceptance(self) -> None:
        if self.warnings and not (self._answers.despite_warnings and self._reason):
            advice = (
                'If it is meant as it is, try again and give a reason: tick "Accept the warnings" on the page, or add '
                "--accept-warnings and --reason to the command."
            )
            raise Refusal(f"{self._name} was not put in force, because of these warnings:", [*self.warnings, advice])

    def _refuse(self, problems: Sequence[str]) -> None:
        if problems:
            raise Refusal(f"{self._name} was not put in force.", list(dict.fromkeys(problems)))

    def _read(self) -> Catalog:
        served, schema = self._served, schema_of(self._project)
        references = {column: factor_reference(schema, column) for column in served.factors}
        unknown = [column for column, reference in references.items() if reference not in schema.references]
        advice = f"Name it as the field, or {SITE}."
        self._refuse([f'The factor "{column}" is not a field of this project. {advice}' for column in unknown])
        if len(set(references.values())) < len(references):
            self._refuse(["Two factor columns name the same field."])
        sites = SiteFinder(self._project)

        def level(reference: str, text: str) -> str:
            return sites.code_for(text) if reference == SITE else factor_level(schema, reference, text)

        problems = []
        lists: list[Listing] = []
        for each in served.lists:
            blank = [column for column in references if column not in each.factors and served.source == "redcap"]
            problems += [f"Column {column}: a row has a blank factor, which no record could match." for column in blank]
            try:
                levels = {references[c]: level(references[c], text) for c, text in each.factors.items()}
                lists.append(self._listing(each, levels, len(lists)))
            except BadValue as error:
                problems.append(str(error))
        self._refuse(problems)
        if future := sorted({each.factors[SITE] for each in lists if SITE in each.factors} - set(sites.by_code)):
            more = ", ..." if len(future) > _MOST_SITES_NAMED else ""
            self.remarks.append(f"No site has these codes yet: {', '.join(future[:_MOST_SITES_NAMED])}{more}.")
        factors = {reference: schema.references[reference].is_numeric for reference in references.values()}
        origin = served.source, served.run_type, served.sha256, served.seeds_fingerprint
        return Catalog(*origin, factors, lists, [], dict(served.scheme_tabs))

    def _listing(self, served: ServedList, levels: dict[str, str], position: int) -> Listing:
        texts = [page_text(some) for some in chunks(served.places, PLACES_PER_PAGE)]
        seals = [seal_of(self._secret.key, "page", text) for text in texts]
        self._pages.update(zip(seals, texts, strict=True))
        # A table's list is known by its levels, however the file spelled them.
        by_levels = ", ".join(f"{reference} = {level}" for reference, level in sorted(levels.items()))
        stratum = served.stratum if self._served.source == "schedule" else by_levels
        order = [served.segment_order, served.cohort_order, served.stratum_order]
        arms = sorted({treatment.code for treatment in served.treatments})
        return Listing(
            served.segment,
            stratum,
            served.cohort,
            order,
            levels,
            arms,
            len(served.places),
            seals,
            f"{self.number}.{position}",
            served.scheme,
            list(served.scheme_arms),
        )

    def _settle(self, randomization: Randomization) -> Outcome:
        shows_ids = list_design(randomization).settings.show_list_ids
        outcome = self._succession.settle(randomization, shows_ids=shows_ids, skip_used=self._answers.skip_used)
        self._refuse(outcome.problems)
        in_use = randomization.run.is_live or places_used(randomization)
        if outcome.change == REPLACEMENT and in_use and not self._reason:
            problem = "It would replace the lists in force, not just extend them. If that is meant, give a reason."
            self._refuse([problem, *outcome.warnings])
        return outcome

    def _count_places(self, off_ratio: bool) -> Places:
        lists = self._in_force.lists if self._in_force and self._project.run.is_live else []
        in_force = Counter(place.treatment for each in lists for place in places_of(each))
        served = Counter(place.treatment for each in self._served.lists for place in each.places)
        new = served - in_force if self._outcome.change == EXTENSION else served
        return Places(in_force, new, off_ratio, self._digest)

    def _source(self, randomization: Randomization) -> str:
        """For the audit trail, which cannot have the file's name: people put block sizes in those."""
        generated = randomization.schedules.exclude(seeds_fingerprint="")
        if own := generated.filter(content_digest=self._digest).last():
            return str(own).lower()
        if randomization.run.is_live and not (self._earlier or self._reason) and generated.filter(live=True).exists():
            problem = "It would pass over the live schedule that was generated here. If that is meant, give a reason."
            self._refuse([problem])
        return "an uploaded table" if self._served.source == "redcap" else "a schedule generated elsewhere"


def _wrong_kind_of_run(randomization: Randomization, served: ServedSchedule, digest: str) -> list[str]:
    """Testers have seen a dummy's arms, and a live schedule's must not be shown to them."""
    run, live = randomization.run, randomization.run.is_live
    if served.run_type == ("dummy" if live else "live"):
        return [f"A {served.run_type} schedule cannot serve a {run.kind} run."]
    same_seeds = Q(seeds_fingerprint=served.seeds_fingerprint) if served.seeds_fingerprint else Q(pk__in=[])
    generated = Schedule.objects.filter(same_seeds | Q(content_digest=digest))
    activated = ListVersion.objects.filter(same_seeds | Q(content_digest=digest))
    if generated.exclude(live=live).exists() or activated.exclude(run__kind=run.kind).exists():
        other = "a dummy schedule or a test run" if live else "a live schedule or a live run"
        return [f"The same seeds or the same table belong to {other}, so they cannot serve a {run.kind} run."]
    generated_here = generated.filter(project=randomization.project).defer("summary_json")
    siblings = (activated.filter(run=run), generated_here)
    if sibling := next((each for rows in siblings for each in rows.exclude(randomization=randomization.name)), None):
        return [
            f"The same seeds or the same table belong to the randomization {sibling.randomization}. Its arms would "
            "then tell these, so draw this one afresh."
        ]
    in_force = schedule_in_force(randomization)
    if any(is_replaced(each, in_force) for each in generated_here):
        return ["This schedule has been replaced by a later one."]
    return []
