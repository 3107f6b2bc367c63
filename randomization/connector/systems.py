"""Lets any other system randomize with one call, by a token that can do nothing else."""

import hashlib
import re
import secrets
from collections.abc import Mapping

from django.core.exceptions import PermissionDenied

from randomization.audit import Kind
from randomization.connector.plan import FieldPlan
from randomization.connector.results import allocations_of
from randomization.connector.rows import as_stored
from randomization.models import SystemToken
from trials.access import EVERYWHERE, Access
from trials.actions.capture.records import Edit, name_problem, write_edits
from trials.audit import chain
from trials.database import writing
from trials.dictionary.fields import FieldSpec
from trials.dictionary.moments import is_date, read_moment
from trials.dictionary.record import RecordValues
from trials.dictionary.schema import SITE
from trials.dictionary.values import BadValue, by_value, clean_text
from trials.errors import Refusal
from trials.models import Project, Record, Site
from trials.models.projects import SiteFinder
from trials.models.records import values_of
from trials.roles import Permission

MANAGING = Permission.RANDOMIZE_BATCH
MOST_TOKENS, LONGEST_PERSON = 20, 150
_PREFIX = "trialdraw_"


class Conflict(Refusal):
    """The call repeats the name of a randomized record, but not its values."""


def issue_token(access: Access, system: str) -> str:
    """Returns the token, which is stored nowhere. It serves only this run, so a test's token cannot reach the trial."""
    access.require_at(MANAGING, None)
    if not re.fullmatch(r"\w[\w .-]{0,39}", system) or system.casefold() in ("redcap", "command line"):
        raise Refusal(
            "Name the system with up to 40 letters, digits, spaces, dots or hyphens. The trail shows the name."
        )
    secret = _PREFIX + secrets.token_hex(32)
    with writing(access.project) as project:
        _refuse_if_connected(project)
        tokens = project.run.system_tokens
        if tokens.filter(name=system).exists():
            raise Refusal(f"{system} already has a token. Revoke it first.")
        if tokens.count() >= MOST_TOKENS:
            raise Refusal(f"A project can have {MOST_TOKENS} such tokens. Revoke one first.")
        tokens.create(name=system, digest=_digest(secret), issued_by=access.actor)
        chain.append(project, access.actor, [chain.AuditEvent(Kind.SYSTEM_TOKEN_ISSUED, {"system": system})])
    return secret


def revoke_token(access: Access, system: str) -> None:
    access.require_at(MANAGING, None)
    with writing(access.project) as project:
        token = next((each for each in project.run.system_tokens.all() if each.name == system), None)
        if token is None:
            raise Refusal(f"{system[:40]} has no token.")
        token.delete()
        chain.append(project, access.actor, [chain.AuditEvent(Kind.SYSTEM_TOKEN_REVOKED, {"system": system})])


def token_for(secret: str) -> SystemToken:
    token = SystemToken.objects.select_related("run__project__current_run").filter(digest=_digest(secret)).first()
    if token is None:
        raise PermissionDenied(
            "The token is missing, is wrong, or has been revoked. A member's token does not serve here."
        )
    if token.run != token.run.project.run:
        raise PermissionDenied("The token was made for an earlier test run. Make a new one.")
    return token


def access_of(token: SystemToken, person: str) -> Access:
    """The other system vouches for the person's name."""
    if not person.strip() or len(person) > LONGEST_PERSON or not person.isprintable():
        raise Refusal(f"Name the person who is randomizing, in by: one line of at most {LONGEST_PERSON} characters.")
    grants = dict.fromkeys([Permission.READ_RECORDS, Permission.RANDOMIZE], EVERYWHERE)
    return Access(token.run.project, f"{person.strip()} ({token.name})", grants)


def fields_taken(plan: FieldPlan) -> list[str]:
    return [each for each in plan.needed if each in plan.copied]


def enter(access: Access, name: str, site_text: str, given: Mapping[str, str]) -> None:
    """Adds the record or corrects it, ready for randomizing in the same transaction. A repeat changes nothing."""
    if problem := name_problem(name):
        raise Refusal(problem)
    with writing(access.project) as project:
        _refuse_if_connected(project)
        plan, site = FieldPlan.of(project), _site(project, site_text)
        values = _cleaned(plan, given) | ({SITE: site.code} if site else {})
        record = project.run.records.filter(name=name).first() or Record(run=project.run, name=name)
        stored = values_of([record])[record.pk] if record.pk else RecordValues()
        allocations = allocations_of(project, plan, [name]).get(name, {})
        if allocations:
            # A value may have been corrected here since, and the call that is being repeated cannot know that.
            used = [each.inputs | {SITE: each.site_code} for each in allocations.values()]
            _require_same(name, values, stored, used)
            settled = {SITE, *(reference for each in allocations.values() for reference in each.design.fields)}
            values = {each: value for each, value in values.items() if not (each in settled and stored.get(each))}
        if not record.withdrawn and plan.lead_of(access.randomization) not in allocations:
            edit = Edit(record, values, site if SITE in values else None)
            write_edits(project, access.actor, [edit], source="api")


def _require_same(name: str, values: Mapping[str, str], stored: RecordValues, used: list[dict[str, str]]) -> None:
    """Only for what randomization used: the token must not be able to test guesses at other values."""
    differing = [
        reference
        for reference, value in values.items()
        if (then := [each[reference] for each in used if reference in each])
        and by_value(value) not in map(by_value, [*then, stored.get(reference)])
    ]
    if differing:
        raise Conflict(
            f"Record {name} is already randomized, with another {' and '.join(differing)}. If this is somebody else, "
            "give them another name. Corrections are made in Trialdraw."
        )


def _site(project: Project, text: str) -> Site | None:
    finder = SiteFinder(project)
    try:
        site = finder.find(text) if text else None
    except BadValue as error:
        raise Refusal(f"site: {error}") from None
    if site is None and (text or finder.by_code):
        raise Refusal("site must be the code of one of the project's sites.")
    return site


def _cleaned(plan: FieldPlan, given: Mapping[str, str]) -> dict[str, str]:
    schema, values, problems = plan.schema, {}, []
    allowed = fields_taken(plan)
    for key, text in given.items():
        reference = schema.complete_reference(key)
        try:
            if reference not in allowed:
                raise BadValue(
                    f"is not among the fields that the design reads: {', '.join(allowed) or 'it reads none'}"
                )
            if reference in values:
                raise BadValue("is given twice")
            values[reference] = _value(schema.references[reference], text)
        except BadValue as error:
            problems.append(f"{key[:100]} {error}.")
    if problems:
        raise Refusal("Nothing was stored, and nobody was randomized.", problems)
    return values


def _value(field: FieldSpec, text: str) -> str:
    return as_stored(field, read_moment(field, clean_text(text), "") if is_date(field) and text else text)


def _refuse_if_connected(project: Project) -> None:
    if project.kept_in_redcap:
        raise Refusal("This project's records are kept in REDCap, so no other system can add one.")


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.strip().encode(errors="replace")).hexdigest()
