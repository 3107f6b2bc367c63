import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("randomization", "0005_drafts_as_one_value"), ("trials", "0008_redcap_connector")]

    operations = [
        migrations.CreateModel(
            name="ChanceTable",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("randomization", models.CharField(default="main", max_length=40)),
                ("number", models.PositiveIntegerField()),
                (
                    "design_version",
                    models.PositiveIntegerField(help_text="The number of the one that was in force when it was set."),
                ),
                ("text", models.TextField()),
            ],
        ),
        migrations.CreateModel(
            name="Dispensing",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("randomization", models.CharField(default="main", max_length=40)),
                ("visit", models.CharField(blank=True, help_text="Blank for the randomization itself.", max_length=40)),
                (
                    "follows",
                    models.CharField(help_text="The visit of the design that it is, or repeats.", max_length=40),
                ),
                ("count", models.PositiveSmallIntegerField()),
                ("type", models.CharField(blank=True, max_length=40)),
                ("period", models.PositiveIntegerField()),
                ("min_days_left", models.PositiveIntegerField()),
                ("day", models.DateField()),
                ("given_by", models.CharField(max_length=200)),
            ],
        ),
        migrations.CreateModel(
            name="RedcapConnection",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("url", models.CharField(max_length=500)),
                ("redcap_id", models.CharField(max_length=20)),
                ("redcap_title", models.CharField(max_length=200)),
                ("trigger_secret", models.CharField(max_length=64)),
                ("own_randomization_field", models.CharField(blank=True, max_length=100)),
                (
                    "checked_at",
                    models.DateTimeField(help_text="When REDCap's set-up was last compared with ours.", null=True),
                ),
                ("in_production", models.BooleanField(default=False)),
                ("missing_codes", models.JSONField(default=list)),
                ("has_groups", models.BooleanField(default=False)),
                (
                    "lists_groups",
                    models.BooleanField(default=False, help_text="Whether the token may list the data access groups."),
                ),
                (
                    "site_codes",
                    models.JSONField(default=dict, help_text="By the unique name of the data access group."),
                ),
                ("problems", models.JSONField(default=list, help_text="Sentences on what stops all randomizing.")),
                (
                    "differences",
                    models.JSONField(default=dict, help_text="Sentences on the dictionary: whether each stops it."),
                ),
                ("accepted_differences", models.JSONField(default=list)),
                (
                    "watching",
                    models.JSONField(default=dict, help_text="By randomization, the run and form whose saves count."),
                ),
                ("copied", models.JSONField(default=list, help_text="The references that the last sweep read.")),
                ("trail_followed_to", models.PositiveBigIntegerField(default=0)),
                ("polled_at", models.DateTimeField(null=True)),
                (
                    "swept_at",
                    models.DateTimeField(help_text="When every record was last queued for reading.", null=True),
                ),
                (
                    "latest_change",
                    models.CharField(blank=True, help_text="A change's time on REDCap's clock.", max_length=19),
                ),
                (
                    "latest_change_seen_at",
                    models.DateTimeField(help_text="A time on ours, by which it had been made.", null=True),
                ),
                ("check_asked", models.BooleanField(default=False)),
                (
                    "has_held_up",
                    models.BooleanField(default=False, help_text="One of the problems has refused somebody."),
                ),
                ("last_contact_at", models.DateTimeField(null=True)),
                ("last_trigger_at", models.DateTimeField(null=True)),
                ("error", models.TextField(blank=True)),
                ("failures", models.PositiveIntegerField(default=0)),
                ("retry_at", models.DateTimeField(null=True)),
                ("trouble_since", models.DateTimeField(null=True)),
                ("reminded_at", models.DateTimeField(null=True)),
                ("lease", models.CharField(blank=True, max_length=32)),
                ("lease_until", models.DateTimeField(null=True)),
            ],
            options={"verbose_name": "REDCap connection"},
        ),
        migrations.CreateModel(
            name="RedcapHint",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100)),
                ("is_trigger", models.BooleanField(default=False)),
                ("username", models.CharField(blank=True, max_length=150)),
                (
                    "form",
                    models.CharField(
                        blank=True, help_text="The one saved, after its event if there is one.", max_length=201
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="RedcapRecord",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100)),
                ("read_at", models.DateTimeField(null=True)),
                ("gone_at", models.DateTimeField(help_text="When it was found deleted or renamed.", null=True)),
                (
                    "likeness",
                    models.CharField(blank=True, help_text="A hash of its site and its values.", max_length=64),
                ),
                ("renamed_from", models.CharField(blank=True, help_text="A suspicion.", max_length=100)),
                (
                    "held",
                    models.JSONField(default=list, help_text="The randomizations that only a person may ask for."),
                ),
                ("tried", models.JSONField(default=list, help_text="Those that were refused on its present values.")),
                ("marked", models.JSONField(default=list, help_text="Those whose result REDCap should be holding.")),
                (
                    "refusals",
                    models.JSONField(
                        default=dict, help_text="By randomization, the latest one's code, field and time."
                    ),
                ),
                ("is_refused", models.BooleanField(default=False)),
                ("owed", models.JSONField(default=list, help_text="The references that wait to be written.")),
                (
                    "overwrites",
                    models.BooleanField(default=False, help_text="A person asked for it, whatever REDCap holds."),
                ),
                ("write_due_at", models.DateTimeField(null=True)),
                ("write_attempts", models.PositiveIntegerField(default=0)),
                ("write_error", models.TextField(blank=True)),
                (
                    "writes_alone",
                    models.BooleanField(default=False, help_text="REDCap refused a write that included it."),
                ),
                ("findings", models.JSONField(default=list)),
                ("acknowledged", models.JSONField(default=list)),
                (
                    "awaits_takeover",
                    models.BooleanField(default=False, help_text="An earlier allocation is among its open findings."),
                ),
                ("trouble_since", models.DateTimeField(null=True)),
            ],
        ),
        migrations.CreateModel(
            name="RedcapServer",
            fields=[
                ("host", models.CharField(max_length=300, primary_key=True, serialize=False)),
                ("booked_until", models.FloatField(default=0, help_text="In seconds since 1970.")),
            ],
        ),
        migrations.CreateModel(
            name="RedcapToken",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("secret", models.CharField(max_length=200)),
            ],
        ),
        migrations.CreateModel(
            name="ResupplyLevel",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("randomization", models.CharField(default="main", max_length=40)),
                ("type", models.CharField(blank=True, max_length=40)),
                ("trigger", models.PositiveIntegerField()),
                ("fill_to", models.PositiveIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="StepDates",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("randomization", models.CharField(default="main", max_length=40)),
                ("number", models.PositiveIntegerField()),
                ("text", models.TextField(help_text="Sealed in the audit trail.")),
            ],
        ),
        migrations.CreateModel(
            name="SuperblockRelease",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("randomization", models.CharField(default="main", max_length=40)),
                ("list_key", models.CharField(max_length=64)),
                ("superblock", models.PositiveIntegerField()),
            ],
        ),
        migrations.CreateModel(
            name="SystemToken",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=40)),
                ("digest", models.CharField(max_length=64, unique=True)),
                ("issued_by", models.CharField(max_length=200)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
            ],
            options={"ordering": ["name"]},
        ),
        migrations.CreateModel(
            name="TreatmentStop",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("randomization", models.CharField(default="main", max_length=40)),
            ],
        ),
        migrations.RemoveConstraint(model_name="allocation", name="allocation_number_once"),
        migrations.RemoveConstraint(model_name="allocation", name="list_place_once"),
        migrations.RemoveConstraint(model_name="clusterdraw", name="block_drawn_once"),
        migrations.RemoveConstraint(model_name="codebreak", name="code_broken_once_each"),
        migrations.RemoveConstraint(model_name="count", name="cell_once"),
        migrations.RemoveConstraint(model_name="datacut", name="data_cut_once"),
        migrations.RemoveConstraint(model_name="designversion", name="design_version_once"),
        migrations.RemoveConstraint(model_name="kit", name="one_kit_at_a_time"),
        migrations.RemoveConstraint(model_name="kitmove", name="kit_move_once"),
        migrations.RemoveConstraint(model_name="listversion", name="list_version_once"),
        migrations.RemoveConstraint(model_name="scoring", name="scoring_number_once"),
        migrations.RemoveConstraint(model_name="secret", name="secret_number_once"),
        migrations.RemoveIndex(model_name="allocation", name="allocations_by_site"),
        migrations.RemoveIndex(model_name="kit", name="kits_by_place"),
        migrations.RemoveIndex(model_name="likeness", name="likeness_by_digest"),
        migrations.AddField(
            model_name="allocation", name="available_arms", field=models.TextField(blank=True, default="")
        ),
        migrations.AddField(
            model_name="allocation", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="allocation", name="same_arm_as", field=models.CharField(blank=True, default="", max_length=100)
        ),
        migrations.AddField(
            model_name="clusterdraw", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="codebreak",
            name="period",
            field=models.PositiveIntegerField(default=0, help_text="Of a crossover, or 0 for the whole arm."),
        ),
        migrations.AddField(
            model_name="codebreak", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="count", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="datacut", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="design", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="designversion", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="errorflag", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(model_name="kit", name="destroyed", field=models.BooleanField(default=False)),
        migrations.AddField(
            model_name="kit", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="kit",
            name="rank",
            field=models.BigIntegerField(default=0, help_text="Its secret place on a shelf: see `kits.ranks`."),
        ),
        migrations.AddField(
            model_name="kit",
            name="slot",
            field=models.PositiveSmallIntegerField(default=0, help_text="Which of its visit's kits it is."),
        ),
        migrations.AddField(
            model_name="kit", name="type", field=models.CharField(blank=True, default="", max_length=40)
        ),
        migrations.AddField(
            model_name="kit",
            name="units_returned",
            field=models.PositiveIntegerField(help_text="Null until the kit is returned.", null=True),
        ),
        migrations.AddField(
            model_name="kit", name="visit", field=models.CharField(blank=True, default="", max_length=40)
        ),
        migrations.AddField(
            model_name="kitmove", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="likeness", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="listversion", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="openlists", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="schedule", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="scoring", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AddField(
            model_name="secret", name="randomization", field=models.CharField(default="main", max_length=40)
        ),
        migrations.AlterField(
            model_name="allocation",
            name="record",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="allocations",
                related_query_name="allocation",
                to="trials.record",
            ),
        ),
        migrations.AlterField(
            model_name="design",
            name="project",
            field=models.ForeignKey(
                db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name="designs", to="trials.project"
            ),
        ),
        migrations.AlterField(
            model_name="errorflag",
            name="record",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="error_flags",
                to="trials.record",
            ),
        ),
        migrations.AlterField(
            model_name="kit",
            name="arm",
            field=models.CharField(help_text="In a crossover, the treatment of a period.", max_length=100),
        ),
        migrations.AlterField(
            model_name="kit",
            name="expires",
            field=models.DateField(help_text="It is not given on this day, or later.", null=True),
        ),
        migrations.AlterField(
            model_name="kit",
            name="state",
            field=models.CharField(
                choices=[
                    ("depot", "At the depot"),
                    ("in_transit", "On its way"),
                    ("in_stock", "In stock"),
                    ("quarantine", "In quarantine"),
                    ("held", "Held for a manual allocation"),
                    ("given", "Given"),
                    ("replaced", "Replaced"),
                    ("withdrawn", "Withdrawn"),
                ],
                default="depot",
                max_length=10,
            ),
        ),
        migrations.AlterField(
            model_name="likeness",
            name="record",
            field=models.ForeignKey(
                db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trials.record"
            ),
        ),
        migrations.AlterField(
            model_name="openlists",
            name="run",
            field=models.ForeignKey(
                db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trials.run"
            ),
        ),
        migrations.AddIndex(
            model_name="allocation",
            index=models.Index(fields=["run", "randomization", "site_code"], name="allocations_by_site"),
        ),
        migrations.AddIndex(
            model_name="allocation",
            index=models.Index(fields=["run", "randomization", "list_id"], name="allocations_by_list_id"),
        ),
        migrations.AddIndex(
            model_name="allocation",
            index=models.Index(
                condition=models.Q(("same_arm_as__gt", "")), fields=["run", "same_arm_as"], name="followers"
            ),
        ),
        migrations.AddIndex(
            model_name="kit",
            index=models.Index(
                fields=["run", "randomization", "state", "site", "type", "arm", "expires", "number"],
                name="kits_on_shelves",
            ),
        ),
        migrations.AddIndex(
            model_name="kit",
            index=models.Index(
                fields=["run", "randomization", "state", "site", "type", "arm", "rank", "expires"], name="kits_by_rank"
            ),
        ),
        migrations.AddIndex(
            model_name="likeness",
            index=models.Index(fields=["run", "randomization", "digest"], name="likeness_by_digest"),
        ),
        migrations.AddConstraint(
            model_name="allocation",
            constraint=models.UniqueConstraint(fields=("record", "randomization"), name="record_allocated_once"),
        ),
        migrations.AddConstraint(
            model_name="allocation",
            constraint=models.UniqueConstraint(
                fields=("run", "randomization", "number"), name="allocation_number_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="allocation",
            constraint=models.UniqueConstraint(
                fields=("run", "randomization", "list_key", "list_position"), name="list_place_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="clusterdraw",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "block"), name="block_drawn_once"),
        ),
        migrations.AddConstraint(
            model_name="codebreak",
            constraint=models.UniqueConstraint(
                fields=("record", "randomization", "broken_by", "period"), name="code_broken_once_each"
            ),
        ),
        migrations.AddConstraint(
            model_name="count",
            constraint=models.UniqueConstraint(
                fields=("run", "randomization", "stratum", "variable", "level", "arm"), name="cell_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="datacut",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "number"), name="data_cut_once"),
        ),
        migrations.AddConstraint(
            model_name="design",
            constraint=models.UniqueConstraint(fields=("project", "randomization"), name="one_draft_each"),
        ),
        migrations.AddConstraint(
            model_name="designversion",
            constraint=models.UniqueConstraint(
                fields=("project", "randomization", "number"), name="design_version_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="errorflag",
            constraint=models.UniqueConstraint(fields=("record", "randomization"), name="flagged_once"),
        ),
        migrations.AddConstraint(
            model_name="kit",
            constraint=models.UniqueConstraint(
                condition=models.Q(("state", "given")),
                fields=("record", "randomization", "visit", "slot"),
                name="one_kit_in_a_slot",
            ),
        ),
        migrations.AddConstraint(
            model_name="kitmove",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "number"), name="kit_move_once"),
        ),
        migrations.AddConstraint(
            model_name="likeness",
            constraint=models.UniqueConstraint(fields=("record", "randomization"), name="likeness_once"),
        ),
        migrations.AddConstraint(
            model_name="listversion",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "number"), name="list_version_once"),
        ),
        migrations.AddConstraint(
            model_name="openlists",
            constraint=models.UniqueConstraint(fields=("run", "randomization"), name="open_lists_once"),
        ),
        migrations.AddConstraint(
            model_name="scoring",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "number"), name="scoring_number_once"),
        ),
        migrations.AddConstraint(
            model_name="secret",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "number"), name="secret_number_once"),
        ),
        migrations.AddField(
            model_name="chancetable",
            name="run",
            field=models.ForeignKey(
                db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trials.run"
            ),
        ),
        migrations.AddField(
            model_name="dispensing",
            name="record",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="dispensings",
                to="trials.record",
            ),
        ),
        migrations.AddField(
            model_name="dispensing",
            name="run",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="dispensings", to="trials.run"
            ),
        ),
        migrations.AddField(
            model_name="redcapconnection",
            name="project",
            field=models.OneToOneField(
                on_delete=django.db.models.deletion.PROTECT, related_name="redcap", to="trials.project"
            ),
        ),
        migrations.AddField(
            model_name="redcaphint",
            name="connection",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="hints",
                to="randomization.redcapconnection",
            ),
        ),
        migrations.AddField(
            model_name="redcaprecord",
            name="run",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="redcap_records",
                to="trials.run",
            ),
        ),
        migrations.AddField(
            model_name="redcaptoken",
            name="connection",
            field=models.OneToOneField(
                on_delete=django.db.models.deletion.CASCADE, related_name="token", to="randomization.redcapconnection"
            ),
        ),
        migrations.AddField(
            model_name="resupplylevel",
            name="run",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="resupply_levels",
                to="trials.run",
            ),
        ),
        migrations.AddField(
            model_name="resupplylevel",
            name="site",
            field=models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name="+", to="trials.site"),
        ),
        migrations.AddField(
            model_name="stepdates",
            name="run",
            field=models.ForeignKey(
                db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trials.run"
            ),
        ),
        migrations.AddField(
            model_name="superblockrelease",
            name="run",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="superblock_releases",
                to="trials.run",
            ),
        ),
        migrations.AddField(
            model_name="systemtoken",
            name="run",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="system_tokens", to="trials.run"
            ),
        ),
        migrations.AddField(
            model_name="treatmentstop",
            name="record",
            field=models.ForeignKey(
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="treatment_stops",
                to="trials.record",
            ),
        ),
        migrations.AddField(
            model_name="treatmentstop",
            name="run",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="treatment_stops", to="trials.run"
            ),
        ),
        migrations.AddConstraint(
            model_name="chancetable",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "number"), name="chance_table_once"),
        ),
        migrations.AddConstraint(
            model_name="dispensing",
            constraint=models.UniqueConstraint(fields=("record", "randomization", "visit"), name="visit_once"),
        ),
        migrations.AddIndex(
            model_name="redcaphint", index=models.Index(fields=["connection", "is_trigger", "id"], name="hints_in_turn")
        ),
        migrations.AddIndex(
            model_name="redcaphint", index=models.Index(fields=["connection", "name"], name="hints_by_name")
        ),
        migrations.AddIndex(
            model_name="redcaprecord", index=models.Index(fields=["run", "write_due_at"], name="redcap_writes_due")
        ),
        migrations.AddIndex(
            model_name="redcaprecord", index=models.Index(fields=["run", "trouble_since"], name="redcap_troubles")
        ),
        migrations.AddIndex(
            model_name="redcaprecord", index=models.Index(fields=["run", "likeness"], name="redcap_likenesses")
        ),
        migrations.AddIndex(
            model_name="redcaprecord",
            index=models.Index(condition=models.Q(("awaits_takeover", True)), fields=["run"], name="redcap_takeovers"),
        ),
        migrations.AddConstraint(
            model_name="redcaprecord",
            constraint=models.UniqueConstraint(fields=("run", "name"), name="redcap_record_once"),
        ),
        migrations.AddConstraint(
            model_name="resupplylevel",
            constraint=models.UniqueConstraint(
                fields=("run", "randomization", "site", "type"), name="resupply_level_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="resupplylevel",
            constraint=models.CheckConstraint(
                condition=models.Q(("fill_to__gt", models.F("trigger"))), name="fill_above_trigger"
            ),
        ),
        migrations.AddConstraint(
            model_name="stepdates",
            constraint=models.UniqueConstraint(fields=("run", "randomization", "number"), name="step_dates_once"),
        ),
        migrations.AddConstraint(
            model_name="superblockrelease",
            constraint=models.UniqueConstraint(
                fields=("run", "randomization", "list_key", "superblock"), name="released_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="systemtoken",
            constraint=models.UniqueConstraint(fields=("run", "name"), name="system_token_once"),
        ),
        migrations.AddConstraint(
            model_name="treatmentstop",
            constraint=models.UniqueConstraint(fields=("record", "randomization"), name="stopped_once"),
        ),
    ]
