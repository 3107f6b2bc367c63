import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("randomization", "0008_redcap_connector"), ("trials", "0008_redcap_connector")]

    operations = [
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
        migrations.RemoveIndex(model_name="allocation", name="allocations_by_list_id"),
        migrations.RemoveIndex(model_name="kit", name="kits_on_shelves"),
        migrations.RemoveIndex(model_name="likeness", name="likeness_by_digest"),
        migrations.AddField(
            model_name="allocation",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="clusterdraw",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="codebreak",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="count",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="datacut",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="design",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="designversion",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="errorflag",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="kit",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="kitmove",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="likeness",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="listversion",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="openlists",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="schedule",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="scoring",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
        ),
        migrations.AddField(
            model_name="secret",
            name="randomization",
            field=models.CharField(db_default="main", default="main", max_length=40),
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
            model_name="kit",
            index=models.Index(
                fields=["run", "randomization", "state", "site", "arm", "expires", "number"], name="kits_on_shelves"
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
                fields=("record", "randomization", "broken_by"), name="code_broken_once_each"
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
                condition=models.Q(("state", "given")), fields=("record", "randomization"), name="one_kit_at_a_time"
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
    ]
