import json

from django.test import Client

from tests import support
from trials.actions.people import tokens
from trials.actions.people.members import add_member


def token_for(project, *roles, sites=(), username=None):
    for role in roles:
        user = support.member(project, role, *sites, username=username or "_".join([*roles, *sites]))
    return tokens.issue(project, user, "tester")


def call(token, content="record", **parameters):
    """With cookies and CSRF as a script has them. Lists are sent as PyCap sends them."""
    data = {"token": token, "content": content}
    for name, value in parameters.items():
        if name == "data" and not isinstance(value, str):
            data[name] = json.dumps(value)
        elif isinstance(value, list):
            data |= {f"{name}[{at}]": item for at, item in enumerate(value)}
        else:
            data[name] = value
    response = Client(enforce_csrf_checks=True).post("/api/", data)
    return response.status_code, response.getvalue().decode()


def answer(token, content="record", **parameters):
    status, body = call(token, content, **parameters)
    assert status == 200, body
    return json.loads(body)


def refusal(token, content="record", status=400, **parameters):
    given, body = call(token, content, **parameters)
    assert given == status, body
    return json.loads(body)["error"]


def go_live(project):
    for role in ("designer", "statistician"):
        add_member(project, "tester", username=role, role=role)
    signers = ("--by", "designer", "--approved-by", "statistician")
    assert support.command("set_status", project.slug, "live", *signers, "--reason", "Ready")[1] is None
    project.refresh_from_db()
