from django.db import migrations

from randomization.kits.ranks import rank_of


def rank_kits(apps, schema_editor):
    """An amendment can give visits to a trial whose kits were loaded before kits had ranks."""
    kits, secrets = (apps.get_model("randomization", name).objects for name in ("Kit", "Secret"))
    connection = schema_editor.connection
    for secret in secrets.using(connection.alias).filter(number=1):
        own = kits.using(connection.alias).filter(run=secret.run_id, randomization=secret.randomization)
        ranks = [(rank_of(bytes.fromhex(secret.key_hex), number), pk) for pk, number in own.values_list("pk", "number")]
        with connection.cursor() as cursor:
            cursor.executemany('UPDATE randomization_kit SET "rank" = %s WHERE id = %s', ranks)


class Migration(migrations.Migration):
    dependencies = [("randomization", "0006_platforms_visits_and_redcap")]

    operations = [migrations.RunPython(rank_kits, migrations.RunPython.noop)]
