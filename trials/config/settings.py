"""Django's settings. Operators change them through the environment: see `env.py`."""

from datetime import timedelta
from urllib.parse import unquote

from csp.constants import NONE, SELF

from trials.config import env

env.refuse_misspellings()

DATA_DIR = env.make_data_dir()
REDIS_URL = env.redis_url()
JOB_LEASE_SECONDS = env.whole_number("TRIALDRAW_JOB_LEASE_SECONDS", 15, least=2, most=3600)
_given_key = env.setting("TRIALDRAW_SECRET_KEY")
SECRET_KEY = _given_key or env.stored_secret_key(DATA_DIR)
SECRET_KEY_IS_GIVEN = bool(_given_key)
DATABASES = {"default": env.database_settings(DATA_DIR)}
BEHIND_TLS_PROXY = env.flag("TRIALDRAW_BEHIND_TLS_PROXY")
BASE_URL = env.base_url(behind_tls_proxy=BEHIND_TLS_PROXY)
ALLOWED_HOSTS = env.allowed_hosts(BASE_URL)
IDLE_MINUTES = env.whole_number("TRIALDRAW_IDLE_MINUTES", 30, least=5, most=1440)
OIDC = env.oidc_provider()
DEBUG = False

INSTALLED_APPS = [
    "trials.accounts",  # First, so that its audited changepassword replaces Django's.
    # Before trials, which takes away the admin pages that these register.
    "django.contrib.auth",
    "django_otp",
    "django_otp.plugins.otp_static",
    "django_otp.plugins.otp_totp",
    "trials",
    "randomization",
    "trials.config.admin_app.AdminConfig",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "axes",
    "csp",
    "crispy_forms",
    "crispy_bootstrap5",
    "bootstrap",
]

MIDDLEWARE = [
    "trials.health.HealthMiddleware",
    "trials.redcap.middleware.ApiMiddleware",
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "csp.middleware.CSPMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "trials.config.page_limits.PageLimitsMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "trials.accounts.middleware.SignInMiddleware",
    "trials.accounts.sign_on.middleware.SignOnMiddleware",
    "axes.middleware.AxesMiddleware",
]

ROOT_URLCONF = "trials.config.urls"
WSGI_APPLICATION = "trials.config.wsgi.application"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [env.ASSET_DIR / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "trials.accounts.idle.context",
                "trials.accounts.sign_on.provider.context",
            ],
        },
    },
]
CRISPY_ALLOWED_TEMPLATE_PACKS = CRISPY_TEMPLATE_PACK = "bootstrap5"

STATIC_URL = "/static/"
STATICFILES_DIRS = [env.ASSET_DIR / "static"]
WHITENOISE_USE_FINDERS = True

LOGIN_URL = LOGOUT_REDIRECT_URL = "sign_in"
LOGIN_REDIRECT_URL = "home"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator", "OPTIONS": {"min_length": 10}},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
    {"NAME": "django.contrib.auth.password_validation.UserAttributeSimilarityValidator"},
]
PASSWORD_RESET_TIMEOUT = 3600
AUTHENTICATION_BACKENDS = ["axes.backends.AxesStandaloneBackend", "django.contrib.auth.backends.ModelBackend"]
OTP_TOTP_ISSUER = "Trialdraw"

# By name alone, a stranger could shut out an investigator; by address alone, one typist could shut out a hospital.
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_FAILURE_LIMIT = env.whole_number("TRIALDRAW_LOCKOUT_FAILURES", 5, least=3, most=100)
AXES_COOLOFF_TIME = timedelta(minutes=env.whole_number("TRIALDRAW_LOCKOUT_MINUTES", 15, least=1, most=1440))
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_RESET_ON_SUCCESS = True
AXES_CLIENT_IP_CALLABLE = "trials.accounts.addresses.client_address"
AXES_USERNAME_CALLABLE = "trials.accounts.lockout.counted_name"
AXES_LOCKOUT_CALLABLE = "trials.accounts.views.sign_in.locked_out"
# The sign-in trail is the record, and lifting a lockout must go on it.
AXES_DISABLE_ACCESS_LOG = True
AXES_ENABLE_ADMIN = False

CONTENT_SECURITY_POLICY = {
    "DIRECTIVES": {
        "default-src": [NONE],
        "script-src": [SELF],
        "style-src": [SELF],
        "img-src": [SELF, "data:"],  # Bootstrap draws its ticks and arrows from data addresses.
        "connect-src": [SELF],
        "form-action": [SELF],
        "base-uri": [NONE],
        "frame-ancestors": [NONE],
    }
}

SESSION_EXPIRE_AT_BROWSER_CLOSE = True
CSRF_COOKIE_HTTPONLY = True
# A message in a cookie would leave record names on a shared ward computer.
MESSAGE_STORAGE = "django.contrib.messages.storage.session.SessionStorage"
# The API's limits. Pages have lower ones, in page_limits.py.
DATA_UPLOAD_MAX_MEMORY_SIZE = 32_000_000
DATA_UPLOAD_MAX_NUMBER_FIELDS = 200_000

if BEHIND_TLS_PROXY:
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_SSL_REDIRECT = SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True

_smtp = env.smtp_url()
DEFAULT_FROM_EMAIL = SERVER_EMAIL = env.mail_sender(required=_smtp is not None)
EMAIL_TIMEOUT = 10
EMAIL_BACKEND = "trials.config.console_mail.EmailBackend"
if _smtp:
    EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
    EMAIL_HOST, EMAIL_PORT = _smtp.hostname, _smtp.port or env.SMTP_PORTS[_smtp.scheme]
    EMAIL_HOST_USER, EMAIL_HOST_PASSWORD = unquote(_smtp.username or ""), unquote(_smtp.password or "")
    EMAIL_USE_TLS, EMAIL_USE_SSL = _smtp.scheme == "smtp+tls", _smtp.scheme == "smtps"

LANGUAGE_CODE = "en"
USE_I18N = False
TIME_ZONE = "UTC"
USE_TZ = True

# With DEBUG off Django only mails errors, and there may be no mail server.
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"()": "trials.config.logs.Formatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {name: {"level": "ERROR"} for name in ("axes", "django.request", "waitress.queue")},
}
