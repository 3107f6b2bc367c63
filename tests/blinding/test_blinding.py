"""Whatever a blinded person asks, two trials that differ only in their real arms give the same answer."""

import difflib
import hashlib
import hmac
import itertools
import re
from unittest import mock

import pytest
from django.contrib import admin
from django.db.models import Count
from django.http import HttpResponse
from django.urls import include, path

from randomization.allocation.result import Result
from randomization.methods.draws import uniform
from randomization.models import Allocation
from tests import support
from tests.blinding import worlds
from tests.blinding.crawler import Request, Visitor, discover, letters_to_the_blinded, masked, route_of, routes
from tests.blinding.worlds import BLINDED, UNBLINDED, world
from trials.canonical import canonical_json
from trials.config import urls
from trials.models import Site
from trials.roles import PERMISSIONS, Permission

pytestmark = pytest.mark.django_db
# Refused to everybody on purpose, so no role can be answered by them.
NEVER_ALLOWED = {
    *(f"admin/{model}/<path:object_id>/delete/" for model in ("trials/project", "trials/auditentry", "auth/user")),
    "admin/trials/auditentry/add/",
}


def leaks(users, told, draws, small=False):
    """`told` is what was said in the plain world. Of a code break, only the mail must be the same."""
    found = {}
    for draw in draws:
        with world(draw, small):
            # Everybody who signed in there, in the same order, since the trail of sign-ins shows it.
            visitors = {name: Visitor(users.get(name)) for name in dict.fromkeys(name for name, _ in told)}
            for (role, request), plain in told.items():
                breaks_code = request.url.endswith("/break-code/") and request.data is not None
                first = int(breaks_code and role in ("investigator", "superuser"))
                if (other := visitors[role].send(request)[1:])[first:] != plain[first:]:
                    lines = [b"\n".join(said).decode(errors="replace").splitlines() for said in (plain, other)]
                    found[role, request] = list(difflib.unified_diff(*lines, n=0))[2:8]
    return found


@pytest.mark.slow
def test_the_worlds_differ_in_their_real_arms_and_in_nothing_else():
    worlds.make_users()
    arms, listed, fakes, letters = [], [], [], []
    for draw in (uniform, worlds.mirrored, worlds.unrelated):
        with world(draw):
            arms.append(worlds.real_arms())
            letters.append(masked(letters_to_the_blinded()))
            for slug in ("listed", "sites", "cohorts"):
                listed.append(
                    list(Allocation.objects.filter(run__project__slug=slug).order_by("pk").values_list("arm"))
                )
            fakes.append(list(Allocation.objects.order_by("pk").values_list("fake_arm")))

    assert all(one != other for one, other in zip(arms[0], arms[1], strict=True))
    assert arms[2] not in arms[:2]
    assert [len({str(each) for each in listed[at::3]}) for at in range(3)] == [3, 3, 3]
    assert arms[0].count("A") != arms[1].count("A")
    assert fakes[0] == fakes[1] == fakes[2]
    assert letters[0] == letters[1] == letters[2]
    assert all(subject in letters[0] for subject in (b"randomized", b"code broken", b"is amended", b"a role for"))


@pytest.mark.parametrize(
    ("blinded", "draws"),
    [
        pytest.param(["superuser"], [worlds.mirrored], id="all-roles-in-one"),
        pytest.param(BLINDED, [worlds.mirrored, worlds.unrelated], id="each-role", marks=pytest.mark.slow),
    ],
)
def test_no_blinded_role_can_tell_the_worlds_apart(blinded, draws, caplog):
    users, blinded = worlds.make_users(), [*blinded, "stranger"]
    with world(uniform) as known:
        visitors = {name: Visitor(users.get(name)) for name in [*blinded, *UNBLINDED]}
        told, answered = discover(visitors, known, guides=UNBLINDED)

    assert set(routes()) - answered == NEVER_ALLOWED
    # The comparison does see arms: those who may look get different answers.
    pages = ["live/allocations/", "live/kits/", "both/randomizations/heparin/allocations/"]
    telling = set(itertools.product(UNBLINDED, (Request(f"/projects/{each}") for each in pages)))
    found = leaks(users, {key: said for key, said in told.items() if key[0] in blinded or key in telling}, draws)
    assert {key: lines for key, lines in found.items() if key not in telling} == {}
    assert found.keys() == telling
    assert not re.search(r"Aspirin|Placebo|minim_", caplog.text)


def planted_view(request, slug, anything):
    sizes = Allocation.objects.values("arm").annotate(size=Count("pk")).order_by("arm")
    return HttpResponse(headers={"X-Sizes": str([each["size"] for each in sizes])})


class PlantedRoutes:
    urlpatterns = [path("", include(urls.urlpatterns)), path("new/<slug:slug>/<int:anything>/", planted_view)]


def found_leaks(role, only):
    users = worlds.make_users()
    with world(uniform, small=True) as known:
        told, _ = discover({role: Visitor(users[role])}, known, only)
    return {route_of(request.url) for _, request in leaks(users, told, [worlds.mirrored], small=True)}


def test_a_leak_planted_in_a_route_that_no_page_links_to_is_caught(settings):
    settings.ROOT_URLCONF = PlantedRoutes
    route = "new/<slug:slug>/<int:anything>/"

    assert route in found_leaks("monitor", route)


def test_a_leak_planted_in_a_role_is_caught():
    route = "projects/<address:slug>/records/<int:record_id>/"

    with mock.patch.dict(PERMISSIONS, site_staff={*PERMISSIONS["site_staff"], Permission.SEE_ARMS}):
        assert route in found_leaks("site_staff", route)


def test_a_leak_planted_in_an_admin_search_is_caught():
    route = "admin/trials/site/"

    with mock.patch.object(admin.site._registry[Site], "search_fields", ["=records__allocation__arm"]):
        assert route in found_leaks("designer", route)


def test_trying_each_arm_against_the_hashes_that_a_monitor_sees_confirms_none(project, sign_in):
    """The guesser is even given the true fake and diagnostics, and tries everything public as the key."""
    record = support.put(project, "1", sex="F")
    support.allocate(project, record)
    monitor = sign_in(project, "monitor")
    seen = b"".join(monitor.get(f"/projects/trial/{page}").getvalue() for page in ("audit/", "downloads/audit.csv"))
    hashes = set(re.findall(r"[0-9a-f]{64}", seen.decode()))
    true = Allocation.objects.get()

    def confirmed(keys):
        arms = set()
        for arm, key in itertools.product("APC", keys):
            guess = Result(arm, true.fake_arm, true.diagnostics)
            texts = [arm, canonical_json(arm), canonical_json([1, "1", *guess[:3]]), true.diagnostics]
            texts += [f"trialdraw/seal/1\n{text}" for text in texts]
            digests = {hashlib.sha256(text.encode()).hexdigest() for text in texts}
            digests |= {hmac.digest(key, text.encode(), "sha256").hex() for text in texts}
            arms |= {arm} if hashes & (digests | {guess.seal(key, 1, "1")}) else set()
        return arms

    assert confirmed([b"", *map(bytes.fromhex, hashes), *map(str.encode, hashes)]) == set()
    assert true.secret.key_hex not in hashes
    assert confirmed([true.secret.key]) == {true.arm}
