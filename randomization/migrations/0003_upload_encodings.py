"""Keeps the encoding of stored text files. Release 0.2.0 read those that were not UTF-8 as windows-1252."""

import webencodings
from django.db import migrations, models

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def was_read_as_windows_1252(data):
    if data.startswith(WORKBOOK_SIGNATURES):
        return False
    try:
        webencodings.decode(data, "utf-8", errors="strict")
    except UnicodeDecodeError:
        return True
    return False


def state_encodings(apps, schema_editor):
    database = schema_editor.connection.alias
    scorings, schedules, files = (
        apps.get_model("randomization", name).objects.using(database) for name in ("Scoring", "Schedule", "WorkbookFile")
    )
    csv_files = files.filter(name__iendswith=".csv")
    for owners, stored in (
        (scorings, scorings.values_list("pk", "file")),
        (schedules, csv_files.values_list("schedule", "data")),
    ):
        keys = {key for key, data in stored.iterator(20) if was_read_as_windows_1252(bytes(data))}
        owners.filter(pk__in=keys).update(encoding="windows-1252")


class Migration(migrations.Migration):
    dependencies = [("randomization", "0002_live_trials")]

    operations = [
        migrations.AddField(
            model_name="schedule",
            name="encoding",
            field=models.CharField(default="utf-8", help_text="Of its CSV files.", max_length=20),
        ),
        migrations.AddField(
            model_name="scoring",
            name="encoding",
            field=models.CharField(default="utf-8", max_length=20),
        ),
        migrations.RunPython(state_encodings, migrations.RunPython.noop),
    ]
