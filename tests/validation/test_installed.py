"""The installation's files and settings, as the report tells of them."""

import base64
import hashlib
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from randomization.validation import installed
from randomization.validation.checks import installation
from trials.config import env

FILES = {"trials/cli.py": b"main()", "randomization/a, b.py": b"draw()", "trials/_bundled/templates/a.html": b"<p>"}


@pytest.fixture
def wheel(tmp_path, monkeypatch):
    """A small installation, laid out as pip would."""
    record = ["../../../bin/trialdraw,sha256=elsewhere,1", "trials/__pycache__/cli.cpython-311.pyc,,"]
    for name, content in FILES.items():
        write(tmp_path / name, content)
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
        record.append(f'"{name}",sha256={digest},{len(content)}')
    write(tmp_path / "trials/__pycache__/cli.cpython-311.pyc", b"compiled")
    write(tmp_path / "trialdraw-1.0.dist-info/RECORD", "\n".join(record).encode())
    monkeypatch.setattr(installed, "ROOT", tmp_path)
    monkeypatch.setattr(env, "INSTALLED", True)
    monkeypatch.setattr(env, "ASSET_DIR", tmp_path / "trials/_bundled")
    return tmp_path


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def test_an_untouched_wheel_passes(wheel):
    assert installation.files_are_as_released.run().verdict == "Passed"


@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("trials/cli.py", lambda path: path.write_text("other()"), "changed"),
        ("trials/_bundled/templates/a.html", Path.unlink, "missing"),
        ("randomization/extra.py", Path.touch, "added"),
    ],
)
def test_a_changed_missing_or_added_file_is_named(wheel, name, change, said):
    before = installed.fingerprint()
    change(wheel / name)

    (differs,) = [each for each in installation.files_are_as_released.run().comparisons if not each.agrees]

    assert (differs.found, said in differs.what) == (name, True)
    assert installed.fingerprint() != before


def test_a_wheel_without_its_record_fails(wheel):
    (wheel / "trialdraw-1.0.dist-info/RECORD").unlink()

    assert installation.files_are_as_released.run().verdict == "Failed"


def test_a_source_folder_says_that_its_files_were_not_checked():
    result = installation.files_are_as_released.run()

    assert (result.passed, result.verdict) == (True, "Not checked")
    assert "source folder" in result.caveats[0]


def test_no_secret_is_in_the_settings_or_in_an_error(monkeypatch, settings):
    monkeypatch.setenv("TRIALDRAW_SMTP_URL", "smtps://post:p%40ss-one@localhost")
    monkeypatch.setenv("TRIALDRAW_REDIS_URL", "redis://localhost/0?password=pass-two")
    monkeypatch.setenv("TRIALDRAW_IDLE_MINUTES", "20")
    secret_names = [name for name in env.NAMES if "SECRET" in name and not name.endswith("_FILE")]
    for name in secret_names:
        monkeypatch.setenv(name, "pass-three")

    given = installed.settings_given()
    error = installed.without_secrets(f"p@ss-one p%40ss-one pass-two pass-three {settings.SECRET_KEY} refused")

    assert given["TRIALDRAW_IDLE_MINUTES"] == "20"
    assert {given[name] for name in ["TRIALDRAW_SMTP_URL", "TRIALDRAW_REDIS_URL", *secret_names]} == {"[not shown]"}
    assert error == "[not shown] " * 5 + "refused"


def test_a_key_that_everybody_can_read_fails(db, settings):
    with TemporaryDirectory(dir="/tmp") as name:
        settings.DATA_DIR = folder = Path(name)
        (folder / "secret_key").touch()
        (folder / "secret_key").chmod(0o644)
        in_a_private_folder = installation.settings_are_sound.run()
        folder.chmod(0o755)
        in_an_open_one = installation.settings_are_sound.run()

    assert in_a_private_folder.passed
    assert [each.found for each in in_an_open_one.comparisons if not each.agrees] == ["secret_key"]
