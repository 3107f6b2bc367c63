"""For each requirement, a way to break the product, and the words of the comparison that must then differ."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module, metadata
from typing import NamedTuple

from django.contrib.auth.models import User
from django.db import connection
from django.db.migrations.recorder import MigrationRecorder
from django.utils import timezone

from randomization.allocation import allocate, gate, ledger, screening
from randomization.allocation.group import Group
from randomization.clusters.server import ClusterServer
from randomization.conduct.targets import Targets
from randomization.kits import orders
from randomization.kits.dispensing import Dispensary
from randomization.kits.shelf import Shelf
from randomization.lists.server import Progress
from randomization.methods import draws, wichmann_hill
from randomization.minimization import engine
from randomization.simple import allocator as simple
from tests import support
from trials import roles
from trials.access import Access
from trials.actions.conduct import restores, verify
from trials.actions.set_up import older_projects
from trials.audit import chain
from trials.models import Project, Worker
from trials.roles import Permission, Role
from trials.store import restore


class Break(NamedTuple):
    number: int
    shows_in: str
    apply: object
    commits: bool


BREAKS = []


def breaks(number, shows_in, *, commits=False):
    """`commits` is for a check that uses other connections, which would not see a test's open transaction."""
    return lambda apply: BREAKS.append(Break(number, shows_in, apply, commits))


def everywhere(patch, function, replacement):
    """Also where it was imported by name."""
    for name, module in list(sys.modules.items()):
        if name.startswith(("trials", "randomization")) and vars(module).get(function.__name__) is function:
            patch.setattr(module, function.__name__, replacement)


def change_result(patch, function, change):
    everywhere(patch, function, lambda *arguments, **options: change(function(*arguments, **options)))


def change_screening(patch, change):
    real = screening.screen
    everywhere(patch, real, lambda design, *rest: real(change(design), *rest))


def grant(patch, role, *permissions):
    patch.setitem(roles.PERMISSIONS, role, roles.PERMISSIONS[role] | set(permissions))


@breaks(2, "numpy")
def an_old_library(patch):
    real = metadata.version
    patch.setattr(metadata, "version", lambda name: "1.26.4" if name == "numpy" else real(name))


@breaks(3, "")
def an_old_database(patch):
    patch.setattr(connection, "get_database_version", lambda: (3, 8))


@breaks(4, "migrate")
def a_migration_not_applied(patch):
    MigrationRecorder(connection).migration_qs.filter(app="sessions").delete()


@breaks(5, "Triggers")
def dropped_triggers(patch):
    support.drop_guards()


@breaks(6, "Debugging")
def debugging_on(patch):
    patch.setattr("django.conf.settings.DEBUG", True)


@breaks(7, "Worker")
def a_worker_without_its_queue(patch):
    patch.setattr("django.conf.settings.JOB_LEASE_SECONDS", 3600)
    Worker.objects.create(name="far-away:1", seen_at=timezone.now(), reaches_queue=False)


@breaks(8, "Purpose tie")
def a_changed_draw(patch):
    change_result(patch, draws.uniform, lambda number: 1 - number)


@breaks(9, "Different secrets")
def a_fixed_secret(patch):
    patch.setattr(ledger, "secrets", type("Fixed", (), {"token_hex": lambda size: "ab" * size}))


@breaks(10, "The arms")
def no_random_element(patch):
    change_result(patch, engine.rule_of, lambda rule: replace(rule, percent=0))


@breaks(11, "By the range")
def weights_ignored(patch):
    change_result(patch, engine.rule_of, lambda rule: replace(rule, weights=(1,) * len(rule.weights)))


@breaks(12, "The arms")
def arms_in_another_order(patch):
    real = simple.arm_at
    everywhere(patch, real, lambda weights, number: real(dict(reversed(weights.items())), number))


@breaks(13, "The list")
def a_changed_generator(patch):
    change_result(patch, wichmann_hill.uniforms, lambda numbers: 1 - numbers)


@breaks(14, "The arms at")
def the_first_place_every_time(patch):
    real = Progress.take
    patch.setattr(Progress, "take", lambda self, listing: (real(self, listing)[0], self.place(listing, 1)))


@breaks(15, "Intervention or control")
def a_changed_draw_of_clusters(patch):
    real = import_module("randomization.methods.clusters.draw").number_below
    everywhere(patch, real, lambda bound, *rest: (real(bound, *rest) + 1) % bound)


@breaks(16, "The participants' arms")
def clusters_arms_swapped(patch):
    patch.setattr(ClusterServer, "_arm", lambda self, cluster: 1 - cluster.arm)


@breaks(17, "The second factor's arms")
def factors_share_a_secret(patch):
    real = ledger.Ledger.__init__

    def share(self, *arguments):
        real(self, *arguments)
        self.key = self._journal.secrets["main"].key

    patch.setattr(ledger.Ledger, "__init__", share)


@breaks(18, "Aged 80")
def a_boundary_moved(patch):
    change_screening(patch, lambda design: replace(design, eligibility=design.eligibility.replace("< 80", "<= 80")))


@breaks(19, "Without the rule's answer")
def a_blank_counts_as_an_answer(patch):
    real = screening.screen
    everywhere(patch, real, lambda design, values, factors, unknowns=None: real(design, values, factors, None))


@breaks(20, "Arms given at 65")
def availability_ignored(patch):
    everywhere(patch, screening.is_available, lambda *arguments, **options: True)


@breaks(21, "who withdrew")
def withdrawal_ignored(patch):
    patch.setattr(Group, "_obstacle", lambda *arguments: None)


@breaks(22, "The three")
def target_ignored(patch):
    patch.setattr(Targets, "are_met", lambda *arguments: False)


@breaks(23, "Blocks")
def places_out_of_their_blocks(patch):
    module = import_module("randomization.methods.schedules.draw")
    change_result(patch, module._arrange, lambda arranged: arranged[..., ::-1])


@breaks(24, "Among the women")
def ratio_ignored_by_minimization(patch):
    change_result(patch, engine.rule_of, lambda rule: replace(rule, ratios=(1, 2)))


@breaks(25, "each arm")
def ratio_ignored_by_simple_randomization(patch):
    real = simple.arm_at
    everywhere(patch, real, lambda weights, number: real(dict.fromkeys(weights, 1), number))


@breaks(26, "Monitor")
def an_open_gate(patch):
    patch.setattr(Access, "unblinding", [Permission.READ_RECORDS])


@breaks(27, "Data manager")
def unblinded_downloads_for_data_managers(patch):
    grant(patch, Role.DATA_MANAGER, Permission.SEE_ARMS, Permission.SEE_CONCEALED)


@breaks(28, "Who saw arms")
def sights_not_audited(patch):
    patch.setattr(gate.Randomization, "note", lambda *arguments: None)


@breaks(29, "at the south site")
def sites_not_kept_apart(patch):
    patch.setattr(Access, "narrow", lambda self, rows, *rest: rows)
    patch.setattr(Access, "may_at", lambda self, permission, site: self.may(permission))


@breaks(30, "a wrong password")
def any_password_signs(patch):
    patch.setattr(User, "check_password", lambda user, password: True)


@breaks(31, "monitor's approval")
def anybody_approves(patch):
    grant(patch, Role.MONITOR, Permission.GOVERN)


@breaks(32, "Changing an answer while locked")
def the_lock_ignored(patch):
    patch.setattr(Project, "is_locked", False)


@breaks(33, "The job's state", commits=True)
def a_worker_that_cannot_start(patch):
    patch.setattr(sys, "executable", "false")


@breaks(34, "The arms", commits=True)
def a_list_that_gives_a_place_twice(patch):
    real = Progress.take
    patch.setattr(Progress, "take", lambda self, listing: (real(self, listing)[0], self.place(listing, 1)))


@breaks(35, "Outcomes", commits=True)
def earlier_allocations_overlooked(patch):
    patch.setattr(Group, "is_settled", lambda *arguments: False)


@breaks(36, "after the failure")
def no_transaction(patch):
    patch.setattr(allocate, "locked", lambda access: nullcontext(gate.Randomization.of(access)))


@breaks(37, "Who")
def changes_not_attributed(patch):
    real = chain.append
    patch.setattr(chain, "append", lambda project, actor, events: real(project, "somebody", events))


@breaks(38, "Changing an arm")
def dropped_triggers_let_changes_through(patch):
    support.drop_guards()


@breaks(39, "participant's age")
def records_not_verified(patch):
    patch.setattr(verify, "_compare_records", lambda *arguments: 0)


@breaks(40, "entry removed")
def the_kept_hash_ignored(patch):
    patch.setattr(verify, "_as_hash", lambda text: "")


@breaks(41, "What they hold")
def kits_of_the_other_arm(patch):
    real = Dispensary._shelf
    patch.setattr(Dispensary, "_shelf", lambda self, site, arm: real(self, site, {"A": "B", "B": "A"}[arm]))


@breaks(41, "What they hold")
def kits_chosen_by_site_alone(patch):
    real = Dispensary._shelf
    patch.setattr(Dispensary, "_shelf", lambda self, site, arm: real(self, site, {"north": "A", "south": "B"}[site]))


@breaks(42, "short-dated")
def shelf_life_ignored(patch):
    real = Shelf.__init__
    patch.setattr(Shelf, "__init__", lambda *given: real(*given[:-1], replace(given[-1], min_days_left=0)))


@breaks(43, "arm and type")
def the_dose_ignored(patch):
    change_result(patch, orders.order_for, lambda it: replace(it, type="low") if isinstance(it, orders.Order) else it)


@breaks(44, "before anybody has resumed", commits=True)
def not_paused_after_a_restore(patch):
    patch.setattr(restores, "_pause", lambda *arguments: None)


@breaks(45, "Cut short", commits=True)
def damage_ignored(patch):
    everywhere(patch, restore.restoring, lambda path: nullcontext(timezone.now()))
    patch.setattr(restores, "verify_and_pause", lambda *arguments: {})
    everywhere(patch, older_projects.mark_identifiers_in_older_projects, list)
