"""Connects a project to REDCap, and disconnects it."""

import secrets
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from django.contrib.auth.models import User
from django.db import transaction
from django.utils import timezone

from randomization.audit import Kind
from randomization.connector import fitting, owing, sites, watching
from randomization.connector.bridge import Bridge
from randomization.connector.checking import add_site_codes, check_set_up, settings_of
from randomization.connector.client import Client, api_address, checked_token
from randomization.connector.errors import Forbidden, Rejected
from randomization.connector.plan import FieldPlan, written_fields
from randomization.connector.rows import RowReader
from randomization.connector.structure import DICTIONARY, Structure
from randomization.models import RedcapConnection, RedcapRecord, RedcapToken
from trials import mail
from trials.actions.set_up.consequences import Unconfirmed
from trials.actions.set_up.import_dictionary import importing, replace_schema
from trials.actions.set_up.projects import open_run
from trials.audit import chain
from trials.database import writing
from trials.dictionary.calculations import calculations
from trials.dictionary.fields import FieldSpec
from trials.dictionary.schema import Schema, default_label, split_reference
from trials.errors import Refusal
from trials.models import Project, schema_of
from trials.roles import Permission, roles_with

_NOT_CONNECTED = "The project was not connected to REDCap."


def connect(
    slug: str, url: str, token: str, *, actor: str, user: User | None = None, own_randomization_field: str = ""
) -> tuple[RedcapConnection, list[str]]:
    """Makes the project if there is none, and gives it REDCap's dictionary, events and sites. Returns any warnings.

    Connecting again replaces the token, and takes the dictionary as it now is.
    """
    token = checked_token(token)
    client = Client(api_address(url), token)
    structure = Structure.read(client)
    _check_writing(client)
    same = RedcapConnection.objects.filter(url=client.url, redcap_id=structure.project_id, project__kept_in_redcap=True)
    if other := same.exclude(project__slug=slug).values_list("project__slug", flat=True).first():
        raise Refusal(
            f"{_NOT_CONNECTED} The project {other} serves that one already, and both would randomize everybody."
        )
    project = Project.objects.filter(slug=slug).select_related("current_run").first()
    if project:
        _check_fit(project, client, structure, own_randomization_field)
    try:
        with transaction.atomic():
            project, codes, warnings = _take_set_up(slug, structure, actor, user)
            connection = _store(project, client.url, structure, actor)
            add_site_codes(project, connection, codes)
            connection.change(own_randomization_field=own_randomization_field)
            RedcapToken.objects.update_or_create(connection=connection, defaults={"secret": token})
    except Unconfirmed as refusal:
        advice = "Download REDCap's dictionary and upload it here first, where that can be accepted."
        raise Refusal(f"{_NOT_CONNECTED} Its dictionary changes stored data. {advice}", refusal.problems) from None
    begin_watching(project)
    connection.refresh_from_db()
    return connection, warnings + _warnings(project, structure)


def disconnect(project: Project, actor: str) -> None:
    """Its records can be edited here again. Writes that still wait are sent if it is connected again."""
    if not project.kept_in_redcap:
        raise Refusal(f"{project} is not connected to REDCap.")
    with writing(project) as locked:
        if locked.is_locked:
            raise Refusal(
                "This project is locked, so it stays connected. To end its access, delete its token in REDCap."
            )
        connection = RedcapConnection.objects.get(project=locked)
        owing.follow_trail(locked, connection)
        RedcapToken.objects.filter(connection=connection).delete()
        connection.hints.all().delete()
        Project.objects.filter(pk=project.pk).update(kept_in_redcap=False)
        chain.append(locked, actor, [chain.AuditEvent(Kind.REDCAP_DISCONNECTED, {})])
        _tell(
            locked, "disconnected from REDCap", f"{actor} has disconnected it: saving a form there randomizes nobody."
        )
    project.refresh_from_db()


def begin_watching(project: Project) -> None:
    """At once, so that the very next save counts. If REDCap does not answer, the next pass does it."""
    with suppress(Refusal):
        watching.watch_for_saves(Bridge.of(project))


def check_production(project: Project) -> None:
    """Going live often follows REDCap's move to production within minutes, and so before the next comparison."""
    if project.kept_in_redcap:
        with suppress(Refusal):
            bridge = Bridge.of(project)
            if not bridge.connection.in_production:
                check_set_up(bridge)


def without_formulas_on(schema: Schema, names: Collection[str]) -> tuple[Schema, list[str]]:
    """Leaves to REDCap each formula that uses these results of randomization, such as a visit's due date."""
    users = {
        split_reference(reference)[1]
        for reference, calculation in calculations(schema).items()
        if any(split_reference(source)[1] in names for source in calculation.sources)
    }
    plain = {name: _left_to_redcap(schema.fields[name]) for name in users}
    warnings = [
        f"These formulas use a result of randomization, so only REDCap works them out: {', '.join(sorted(users))}."
    ]
    return replace(schema, fields=schema.fields | plain), warnings if users else []


def _left_to_redcap(field: FieldSpec) -> FieldSpec:
    """As a tag, a formula is kept without effect, but is still checked for what it could give away."""
    tag = f"@CALCTEXT({field.choices_or_formula})"
    return replace(
        field, type="text", validation="", choices_or_formula="", annotation=f"{field.annotation} {tag}".strip()
    )


def _check_writing(client: Client) -> None:
    """By a write of no rows. REDCap checks the privilege first, and may then complain that there is nothing in it."""
    try:
        client.write([])
    except Forbidden:
        raise Refusal(f"{_NOT_CONNECTED} The token can read but not write: give its user API Import/Update.") from None
    except Rejected:
        pass


def _check_fit(project: Project, client: Client, structure: Structure, own_randomization_field: str) -> None:
    plan = FieldPlan.of(project)
    if problems := fitting.problems(project, plan, structure, own_randomization_field):
        raise Refusal(_NOT_CONNECTED, problems)
    if plan.designs:
        record_field = plan.schema.record_field
        first = next(iter(client.records([record_field])), None)
        names = [str(first.get(record_field, ""))] if first else None
        has_groups = bool(settings_of(structure, project.sites.count())["has_groups"])
        RowReader(plan, (), has_groups=has_groups).records(client.records(plan.field_names(plan.read), names=names))


def _take_set_up(
    slug: str, structure: Structure, actor: str, user: User | None
) -> tuple[Project, dict[str, str], list[str]]:
    """Returns the project, its sites' codes by group, and warnings."""
    fields, title = structure.fields(), structure.title or slug
    with importing(slug, title, DICTIONARY, actor=actor, user=user, approve=None, replace_results=False) as review:
        project, old = review.project, schema_of(review.project)
        if project.is_locked:
            raise Refusal("This project is locked, so it cannot be connected.")
        forms = {each.form: old.forms.get(each.form) or default_label(each.form) for each in fields.values()}
        filled = FieldPlan.of(project).names_filled
        schema, review.warnings = without_formulas_on(Schema(forms, fields, structure.events, old.arms), filled)
        replace_schema(review, schema, DICTIONARY)
        codes = _take_sites(project, structure)
    return project, codes, review.warnings


def _take_sites(project: Project, structure: Structure) -> dict[str, str]:
    earlier = RedcapConnection.objects.filter(project=project, redcap_id=structure.project_id).first()
    known = earlier.site_codes if earlier else {}
    codes, new = sites.match_groups(project, known, structure.groups or {})
    if problems := sites.renaming_problems(project, set(known.values()) - set(codes.values()), new):
        raise Refusal(_NOT_CONNECTED, problems)
    return codes | sites.add_sites(project, new)


def _store(project: Project, url: str, structure: Structure, actor: str) -> RedcapConnection:
    connection = RedcapConnection.objects.filter(project=project).first()
    if connection and connection.redcap_id != structure.project_id:
        _leave_other_project(project, connection, actor)
        connection = None
    if connection is None:
        secret = secrets.token_hex(32)
        connection = RedcapConnection.objects.create(
            project=project, redcap_id=structure.project_id, trigger_secret=secret
        )
    if not RedcapToken.objects.filter(connection=connection).exists():
        # Nobody has been watching, so what was completed meanwhile is left to a person.
        connection.change(watching={})
    if not (project.kept_in_redcap and connection.trail_followed_to):
        connection.change(trail_followed_to=chain.head(project.pk)[0])
    connection.change(
        url=url,
        problems=[],
        differences={},
        accepted_differences=[],
        error="",
        failures=0,
        retry_at=None,
        checked_at=None,
        swept_at=None,
        latest_change_seen_at=None,
        last_contact_at=timezone.now(),
        **settings_of(structure, project.sites.count()),
    )
    Project.objects.filter(pk=project.pk).update(kept_in_redcap=True)
    project.refresh_from_db()
    details = {"url": url, "project_id": structure.project_id, "title": structure.title}
    chain.append(project, actor, [chain.AuditEvent(Kind.REDCAP_CONNECTED, details)])
    _tell(project, "connected to REDCap", f"{actor} has connected the project to {connection} at {url}")
    return connection


def _leave_other_project(project: Project, connection: RedcapConnection, actor: str) -> None:
    """Its records' names mean other people in another REDCap project."""
    if project.run.is_live and project.run.records.exists():
        raise Refusal(
            f"{_NOT_CONNECTED} The trial is live with the records of {connection}, and the token opens another."
        )
    connection.delete()
    RedcapRecord.objects.filter(run__project=project).delete()
    if not project.run.is_live:
        open_run(project, actor, reason="Connected to another REDCap project")


def _tell(project: Project, subject: str, line: str) -> None:
    """A superuser needs no role to do this, so those in charge must hear of it."""
    mail.notify(project, mail.addresses(project, roles_with(Permission.GOVERN), None), subject, [line])


def _warnings(project: Project, structure: Structure) -> list[str]:
    found = []
    if structure.groups is None:
        found.append(
            "The token may not list the data access groups, so sites are added as records name them. Make sure that "
            "its user is in no group, or the other groups' records will be missed."
        )
    if structure.in_production and not project.run.is_live:
        found.append(fitting.TEST_IN_PRODUCTION)
    found += [
        f"The design that fills {design.field} shows nothing in REDCap. Give it a number_field and a status_field."
        for design in FieldPlan.of(project).designs.values()
        if not written_fields(design)
    ]
    return found
