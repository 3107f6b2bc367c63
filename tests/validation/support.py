import psycopg

from tests.stores import SUITE_DATABASE_URL


def unmet_by_the_suites_database():
    """For speed, the suite's own PostgreSQL does not wait for the disk."""
    if not SUITE_DATABASE_URL:
        return []
    with psycopg.connect(SUITE_DATABASE_URL) as database:
        return ["R3"] if database.execute("SHOW fsync").fetchone() == ("off",) else []
