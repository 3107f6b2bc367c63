"""Keeps the encoding in which release 0.2.0 read each stored file. It chose one for each file by itself."""

import codecs

from django.db import migrations, models

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16le",
    codecs.BOM_UTF16_BE: "utf-16be",
}


def encoding_of(data):
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    if not data.startswith(WORKBOOK_SIGNATURES):
        try:
            data.decode("utf-8")
        except UnicodeDecodeError:
            return "windows-1252"
    return "utf-8"


def state_encodings(apps, schema_editor):
    database = schema_editor.connection.alias
    scorings, schedules, files = (
        apps.get_model("randomization", name).objects.using(database)
        for name in ("Scoring", "Schedule", "WorkbookFile")
    )
    for key in list(scorings.values_list("pk", flat=True)):
        scorings.filter(pk=key).update(encoding=encoding_of(bytes(scorings.get(pk=key).file)))
    for key in list(schedules.values_list("pk", flat=True)):
        encodings = {file.name: encoding_of(bytes(file.data)) for file in files.filter(schedule=key)}
        schedules.filter(pk=key).update(encodings=encodings)


class Migration(migrations.Migration):
    dependencies = [("randomization", "0002_live_trials")]

    operations = [
        migrations.AddField(
            model_name="schedule",
            name="encodings",
            field=models.JSONField(default=dict, help_text="By the name of each file. UTF-8 where there is none."),
        ),
        migrations.AddField(
            model_name="scoring",
            name="encoding",
            field=models.CharField(default="utf-8", max_length=20),
        ),
        migrations.RunPython(state_encodings, migrations.RunPython.noop),
    ]
