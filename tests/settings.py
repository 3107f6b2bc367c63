"""The product's settings, on a store that is thrown away."""

import atexit
import os
import shutil
import tempfile

_scratch = tempfile.mkdtemp(prefix="trialdraw-tests-")
atexit.register(shutil.rmtree, _scratch, ignore_errors=True)
os.environ["TRIALDRAW_DATA_DIR"] = _scratch
# A developer's own server settings must never point the tests at a real trial.
for _name in ("DATABASE_URL", "REDIS_URL"):
    os.environ[f"TRIALDRAW_{_name}"] = os.environ.get(f"TRIALDRAW_TEST_{_name}", "")
for _name in ("SMTP_URL", "BASE_URL", "BEHIND_TLS_PROXY", "IDLE_MINUTES", "LOCKOUT_FAILURES", "LOCKOUT_MINUTES"):
    os.environ[f"TRIALDRAW_{_name}"] = ""
for _name in ("ISSUER", "CLIENT_ID", "CLIENT_SECRET", "CLIENT_SECRET_FILE", "NAME"):
    os.environ[f"TRIALDRAW_OIDC_{_name}"] = ""

from tests.quick_passwords import *  # noqa: E402, F403
from trials.config.settings import DATABASES  # noqa: E402

if DATABASES["default"]["ENGINE"].endswith("sqlite3"):
    # A file, as in production: an in-memory database locks differently between threads.
    DATABASES["default"]["TEST"] = {"NAME": f"{_scratch}/test.sqlite3"}

# Each test client would otherwise list every static file again.
WHITENOISE_AUTOREFRESH = True
