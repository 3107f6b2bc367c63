"""An OpenID Connect provider on loopback, which a test can stop, hang or have say the wrong thing.

oidc-provider-mock would not do: it gives no auth_time, checks no PKCE, and fails on authlib 1.10.
"""

import base64
import hashlib
import json
import secrets
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import requests
from django.contrib.auth.models import User
from django.test import Client
from joserfc import jwt
from joserfc.jwk import RSAKey

from tests.html import Page, submit
from trials.models import Identity

NAME, CLIENT_ID, SECRET = "Northfield Hospital", "trialdraw", "only-for-tests"
_PAGE = """<!doctype html><html lang="en"><title>Provider</title><form method="post">
<label>Subject <input name="sub"></label><button>Authorize</button></form>"""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, sent = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        query, form = dict(parse_qsl(url.query)), dict(parse_qsl(sent))
        status, headers, body = self.server.provider.respond(self.command, url.path, query, form, self.headers)
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


class Provider:
    def __init__(self):
        self._own_key = RSAKey.generate_key(2048, {"kid": "first"})
        self._port, self._server, self._codes = 0, None, {}
        self.awake = threading.Event()
        self.reset()
        # Another name than the app's, so that a browser takes it for another site.
        self.issuer = f"http://localhost:{self._port}"
        settings = {"ISSUER": self.issuer, "CLIENT_ID": CLIENT_ID, "CLIENT_SECRET": SECRET, "NAME": NAME}
        self.environment = {f"TRIALDRAW_OIDC_{name}": value for name, value in settings.items()}

    def reset(self):
        """A test can change `claims` (None removes one), `description` and `key`, and read what was last `asked`."""
        self.claims, self.description, self.key, self.asked = {}, {}, self._own_key, {}
        self.awake.set()
        self.hanging = threading.Semaphore(0)
        if not self._server:
            self._server = ThreadingHTTPServer(("127.0.0.1", self._port), _Handler)
            self._server.provider, self._port = self, self._server.server_port
            threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def stop(self):
        self.awake.set()
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def hang(self):
        """Connections are accepted, and get no answer. Each one releases `hanging`."""
        self.awake.clear()

    def respond(self, method, path, query, form, headers):
        if not self.awake.is_set():
            self.hanging.release()
            self.awake.wait()
        match method, path:
            case "GET", "/.well-known/openid-configuration":
                ends = {"authorization_endpoint": "authorize", "token_endpoint": "token", "jwks_uri": "keys"}
                described = {name: f"{self.issuer}/{end}" for name, end in ends.items()}
                return 200, {}, {"issuer": self.issuer} | described | self.description
            case "GET", "/keys":
                return 200, {}, {"keys": [self._own_key.as_dict(private=False)]}
            case "GET", "/authorize":
                return 200, {"Content-Type": "text/html"}, _PAGE
            case "POST", "/authorize":
                self.asked, code = query, secrets.token_hex()
                self._codes[code] = query, form.get("sub"), int(time.time())
                result = ({"code": code} if "sub" in form else {"error": "access_denied"}) | {"state": query["state"]}
                return 302, {"Location": f"{query['redirect_uri']}?{urlencode(result)}"}, ""
            case "POST", "/token":
                return self._token(form, headers)
        return 204, {}, ""

    def _token(self, form, headers):
        asked, subject, signed_in_at = self._codes.pop(form["code"])
        challenge = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=")
        client = base64.b64decode(headers["Authorization"].removeprefix("Basic ")).decode()
        expected = asked["code_challenge"], asked["redirect_uri"], f"{CLIENT_ID}:{SECRET}"
        if (challenge.decode(), form["redirect_uri"], client) != expected:
            return 400, {}, {"error": "invalid_grant"}
        now = int(time.time())
        claims = {"iss": self.issuer, "sub": subject, "aud": CLIENT_ID, "nonce": asked["nonce"]}
        claims |= {"iat": now, "exp": now + 600, "auth_time": signed_in_at} | self.claims
        kept = {name: value for name, value in claims.items() if value is not None}
        id_token = jwt.encode({"alg": "RS256", "kid": "first"}, kept, self.key)
        return 200, {}, {"access_token": secrets.token_hex(), "token_type": "Bearer", "id_token": id_token}

    def answer(self, leaving, subject=None):
        """Sign in at the provider, or with no subject refuse to. Returns the address that it sends the browser to."""
        address = leaving["Refresh"].removeprefix("0; url=")
        assert address.startswith(self.issuer)
        back = urlsplit(requests.post(address, {"sub": subject}, allow_redirects=False, timeout=30).headers["Location"])
        return f"{back.path}?{back.query}"

    def visit(self, client, leaving, subject=None):
        """The whole trip, as a browser makes it. Returns the page on which it ends."""
        page = client.get(self.answer(leaving, subject), follow=True)
        if b"data-send-at-once" in page.content:
            form = Page(page).main_form
            return client.post(form.action, form.data, follow=True)
        return page

    def sign_in(self, client, subject, **query):
        return self.visit(client, client.get("/sign-on/", query), subject)

    def submit(self, client, page, subject, /, **answers):
        return self.visit(client, submit(client, page, **answers), subject)

    def linked(self, username):
        """Link the account to the subject "id-USERNAME", and give a client that has signed in through the provider."""
        user, client = User.objects.get(username=username), Client()
        Identity.objects.create(user=user, issuer=self.issuer, subject=f"id-{username}", known_as=username)
        self.sign_in(client, f"id-{username}")
        return client
