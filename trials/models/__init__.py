# ruff: noqa: F401
# mypy: implicit-reexport
from trials.models.append_only import AppendOnly
from trials.models.audit import AuditEntry, SealedValue
from trials.models.dictionary import Event, EventArm, Field, Form, schema_of
from trials.models.identities import Identity
from trials.models.jobs import FilePiece, Job, Worker
from trials.models.mail import Letter
from trials.models.projects import Member, Project, Run, Site
from trials.models.proposals import Proposal
from trials.models.records import EventValues, Record
from trials.models.tokens import ApiToken
from trials.models.uploads import HeldUpload
