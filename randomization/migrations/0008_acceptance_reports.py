import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("randomization", "0007_kit_ranks"),
        ("trials", "0008_redcap_connector"),
    ]

    operations = [
        migrations.CreateModel(
            name="AcceptanceReport",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("number", models.PositiveIntegerField()),
                ("text", models.TextField(help_text="JSON. The audit trail has its SHA-256.")),
                (
                    "project",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="acceptance_reports",
                        to="trials.project",
                    ),
                ),
            ],
            options={
                "constraints": [models.UniqueConstraint(fields=("project", "number"), name="acceptance_report_once")],
            },
        ),
    ]
