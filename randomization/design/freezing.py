"""Checks the draft, and freezes it as the version in force."""

import json
from dataclasses import dataclass, replace
from typing import Any

from randomization.allocation.method import METHODS, Allocator, method_of
from randomization.audit import Kind
from randomization.conduct import duplicates
from randomization.design import arm_names, checks, relation_checks, visit_changes, visit_checks
from randomization.design.guarded_fields import former_fields, versions_of_run
from randomization.design.relations import all_before, lead_of
from randomization.design.spec import DesignSpec, frozen_choices
from randomization.design.stored import to_json
from randomization.models import DesignVersion, Randomization, designs_in_force, has_several
from randomization.models.versions import note_change_of_versions
from trials.actions.set_up.configuration import references_in_use
from trials.audit import chain
from trials.dictionary.schema import split_reference
from trials.errors import Refusal
from trials.models import Project, schema_of


@dataclass(frozen=True)
class Review:
    draft: DesignSpec | None
    in_force: DesignVersion | None
    errors: list[str]
    warnings: list[str]
    is_in_force: bool = False
    """Whether the draft is the version in force."""


def review(randomization: Randomization) -> Review:
    version, design = randomization.version(), randomization.draft()
    if design is None:
        return Review(None, version, [], [])
    schema, draft = schema_of(randomization.project), design.spec()
    name, drafts = randomization.name, _drafts(randomization.project) | {randomization.name: draft}
    draft = replace(draft, earlier=relation_checks.earlier_read(drafts, name))
    errors = checks.errors(draft, schema) + relation_checks.errors(drafts, name)
    errors += _errors_against_data(randomization, draft, version)
    errors = errors or _errors_against_draws(randomization, draft) + _renamed_arms(randomization, draft)
    hazards, warnings = checks.hazards(draft, schema), checks.warnings(draft, schema)
    warnings += relation_checks.warnings(draft)
    if errors:
        return Review(draft, version, errors + hazards, warnings)
    frozen = draft.frozen_with(schema)
    if randomization.run.is_live and version and _allocates_alike(frozen, version.spec):
        return Review(frozen, version, [], hazards + warnings, is_in_force=True)
    if hazards:
        return Review(draft, version, hazards, warnings)
    return Review(frozen, version, [], warnings, is_in_force=version is not None and frozen == version.spec)


def _drafts(project: Project) -> dict[str, DesignSpec]:
    return {each.randomization: each.spec() for each in project.designs.all()} if has_several(project) else {}


def errors_among_those_in_force(randomization: Randomization, design: DesignSpec) -> list[str]:
    """A draft is checked against the other drafts. But amendments are approved one by one, so each must also fit the
    versions that are in force."""
    project, name = randomization.project, randomization.name
    designs = designs_in_force(project) | {name: design}
    if (named := design.after or design.together_with) and named not in designs:
        return [f"It depends on the randomization {named}, which is not in force yet. Have that approved first."]
    own = relation_checks.errors_in_force(designs, name)
    return [f"With the other randomizations as they are in force: {error}" for error in own] + [
        f"It would break the randomization {other}, which must be amended first. {error}"
        for other in designs
        if other != name and not own
        for error in relation_checks.errors_in_force(designs, other)
    ]


def keep_those_in_force_fitting(project: Project, actor: str) -> str:
    """In a test run one draft may take effect while another is held back, and the two versions then not fit."""
    designs = designs_in_force(project)
    warnings = []
    for name in designs:
        # Whoever waits for one that is not in force is refused, which is harmless.
        waits = not designs.keys() >= {lead_of(designs, name), *all_before(designs, name)}
        if not waits and (problems := relation_checks.errors_in_force(designs, name)):
            randomization = Randomization(project, name)
            warnings.append(_refuse_or_withdraw(randomization, actor, randomization.required_version(), problems))
    return " ".join(warnings)


def live_allocator(randomization: Randomization) -> Allocator:
    version = randomization.required_version()
    return method_of(version.spec).live(randomization, version)


def follow_configuration(randomization: Randomization, actor: str) -> str:
    """In a test run a draft that passes its checks takes effect at once. Otherwise the version in force must hold.

    In a test run with no records, a version that no longer holds is withdrawn instead. Returns a warning of that.
    """
    project, found = randomization.project, review(randomization)
    if found.draft and not found.errors and not project.run.is_live:
        if not found.is_in_force:
            freeze(randomization, actor, found.draft, restart_counts=bool(why_restart(randomization, found.draft)))
    elif found.in_force:
        design, schema = found.in_force.spec, schema_of(project)
        problems = checks.errors(design, schema) or _errors_against_draws(randomization, design)
        former = former_fields(randomization, design) - design.names_read
        problems += checks.reading_errors(schema, former, closed=former)
        if not problems:
            now = design.frozen_with(schema).fields
            problems = [
                f"It depends on {name} as it was. Choices can be added; for more, make a new field and use that."
                for name in design.fields
                if not _still_holds(design, name, now.get(name))
            ]
        if problems:
            return _refuse_or_withdraw(randomization, actor, found.in_force, problems)
    return ""


def _refuse_or_withdraw(randomization: Randomization, actor: str, version: DesignVersion, problems: list[str]) -> str:
    project = randomization.project
    if project.run.is_live or project.run.records.exists():
        advice = [] if project.run.is_live else ["To make this change, first start testing afresh."]
        raise Refusal(f"The change would break {version}, which is in force.", problems + advice)
    project.designs.filter(randomization=randomization.name).update(withdrawn_through=version.number)
    note_change_of_versions(project)
    randomization.audit(actor, [chain.AuditEvent(Kind.DESIGN_WITHDRAWN, {"version": version.number})])
    return f"Nobody can be randomized until {randomization.titled('the design')} is put right. {problems[0]}"


def freeze(randomization: Randomization, actor: str, design: DesignSpec, *, restart_counts: bool) -> DesignVersion:
    """The caller holds the project's lock."""
    earlier = randomization.design_versions.order_by("-number").first()
    number, counts_from = (earlier.number + 1, randomization.first_counted(earlier)) if earlier else (1, 1)
    if restart_counts:
        counts_from = randomization.last_number() + 1
    version = DesignVersion.objects.create(
        project=randomization.project,
        randomization=randomization.name,
        number=number,
        text=to_json(design),
        counts_from=counts_from,
        frozen_by=actor,
    )
    note_change_of_versions(randomization.project)
    details = {"version": number, "design": json.loads(version.text), "counts_from": counts_from}
    randomization.audit(actor, [chain.AuditEvent(Kind.DESIGN_FROZEN, details)])
    for method in METHODS.values():
        method.follow_design(randomization, version)
    duplicates.rebuild(randomization, design)
    return version


def counted_designs(randomization: Randomization) -> list[DesignSpec]:
    """Those whose allocations would still count, if the counts carried on."""
    in_force = randomization.version()
    counted = randomization.allocations.filter(number__gte=randomization.first_counted(in_force) if in_force else 1)
    return [version.spec for version in randomization.design_versions.filter(pk__in=counted.values("design_version"))]


def why_restart(randomization: Randomization, design: DesignSpec) -> str:
    return method_of(design).why_restart(design, counted_designs(randomization))


def errors_for_real_use(project: Project, design: DesignSpec) -> list[str]:
    """What a design under test may still lack."""
    if design.kits and not project.sites.exists():
        return ["The design gives kits, which are kept at sites, but the project has no site."]
    of_method = method_of(design).errors_for_real_use(design, schema_of(project))
    return [*of_method, *relation_checks.errors_for_real_use(design), *visit_checks.errors_for_real_use(design)]


def _allocates_alike(draft: DesignSpec, in_force: DesignSpec) -> bool:
    """A level that a field has gained is in use at once, so it takes no amendment."""
    return replace(draft, fields=in_force.fields) == in_force and draft.arm_labels == in_force.arm_labels


def _still_holds(design: DesignSpec, reference: str, now: dict[str, Any] | None) -> bool:
    """A field may gain choices, as it must before an amendment can add an arm."""
    was = design.fields[reference]
    if now is None or (was["type"], was["numeric"]) != (now["type"], now["numeric"]):
        return False
    old, new = frozen_choices(was), frozen_choices(now)
    if not old:
        return was == now
    # A label that contradicts the design's name for an arm may be put right.
    names = design.arm_labels if reference in (design.field, design.fake_field) else {}
    return all(code in new and new[code] in (label, names.get(code)) for code, label in old.items())


def _renamed_arms(randomization: Randomization, draft: DesignSpec) -> list[str]:
    """For a design that is otherwise sound. Once live, kits and lists may already have been made under the names."""
    if not randomization.run.is_live:
        return []
    frozen, in_force = draft.frozen_with(schema_of(randomization.project)), randomization.version()
    names: dict[str, str] = {}
    for version in [*versions_of_run(randomization), *filter(None, [in_force])]:
        names |= version.spec.arm_labels
    return list(arm_names.renamings(names, frozen.arm_labels))


def _errors_against_data(randomization: Randomization, draft: DesignSpec, version: DesignVersion | None) -> list[str]:
    errors, is_live, allocations = [], randomization.run.is_live, randomization.allocations
    if version and version.spec.blinded and not draft.blinded and (is_live or allocations.exists()):
        errors.append("The trial went live or randomized blind, so it cannot become open-label in this run.")
    if version and draft.field != version.spec.field and is_live and allocations.exists():
        errors.append(f"Participants have their arms in {version.spec.field}, so it must stay the allocation field.")
    errors += visit_changes.errors(randomization, draft)
    former = former_fields(randomization, draft)
    errors += checks.reading_errors(schema_of(randomization.project), former, closed=former)
    errors += [
        f"{name} has shown arms or diagnostics in this run, so nobody can fill it in. Use another field."
        for name in sorted(former & draft.names_read - (version.spec.names_read if version else set()))
    ]
    names = draft.names_filled - (version.spec.names_filled if version else set())
    in_use = references_in_use(randomization.project) if names else ()
    errors += [
        f"Records already hold values in {name}, so randomization cannot take it over. Choose an empty field; earlier "
        "allocations can then be imported into it."
        for name in sorted(names & {split_reference(reference)[1] for reference in in_use})
    ]
    return errors


def _errors_against_draws(randomization: Randomization, design: DesignSpec) -> list[str]:
    """For a design that is otherwise sound: whether it fits what any method has already drawn."""
    return [error for method in METHODS.values() for error in method.errors_against_run(randomization, design)]
