"""A small OpenID Connect provider on loopback, which takes anyone's word for who they are."""

import base64
import hashlib
import html
import json
import secrets
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import RSAKey

CLIENT_ID = "runoff"


class Provider(ThreadingHTTPServer):
    """`claims` holds, by address, what to put in an ID token instead of the usual."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.secret = secrets.token_urlsafe(24)
        self.key = RSAKey.generate_key(2048, auto_kid=True)
        self.claims, self.grants, self.sign_outs, self.is_down = {}, {}, 0, False


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        provider, address = self.server, urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        if provider.is_down:
            self._reply(503)
        elif address.path == "/.well-known/openid-configuration":
            routes = {f"{name}_endpoint": name for name in ("authorization", "token", "end_session")}
            found = {key: f"{provider.url}/{name}" for key, name in (routes | {"jwks_uri": "keys"}).items()}
            self._json(found | {"issuer": provider.url, "code_challenge_methods_supported": ["S256"]})
        elif address.path == "/keys":
            self._json({"keys": [provider.key.as_dict(private=False)]})
        elif address.path == "/authorization" and "email" not in query:
            kept = "".join(
                f'<input type="hidden" name="{html.escape(name)}" value="{html.escape(value)}">'
                for name, value in query.items()
            )
            form = f'<form>{kept}<label>E-mail <input name="email"></label><button>Continue</button></form>'
            self._reply(200, form, {"Content-Type": "text/html"})
        elif address.path == "/authorization":
            provider.grants[code := secrets.token_urlsafe()] = query
            answer = urlencode({"code": code, "state": query["state"]})
            self._reply(302, headers={"Location": f"{query['redirect_uri']}?{answer}"})
        elif address.path == "/end_session":
            provider.sign_outs += 1
            self._reply(302, headers={"Location": query["post_logout_redirect_uri"]})
        else:
            self._reply(404)

    def do_POST(self):
        provider = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        client = base64.b64encode(f"{CLIENT_ID}:{provider.secret}".encode()).decode()
        challenge = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest())
        grant = provider.grants.pop(form["code"], {})
        if self.headers["Authorization"] != f"Basic {client}":
            self._json({"error": "invalid_client"}, 401)
        elif grant.get("code_challenge") != challenge.decode().rstrip("="):
            self._json({"error": "invalid_grant"}, 400)
        else:
            email, now = grant["email"], int(time.time())
            claims = {"iss": provider.url, "aud": CLIENT_ID, "iat": now, "exp": now + 600}
            claims |= {"nonce": grant["nonce"], "sub": email, "email": email, "email_verified": True}
            header = {"alg": "RS256", "kid": provider.key.kid}
            token = jwt.encode(header, claims | provider.claims.get(email, {}), provider.key)
            self._json({"access_token": secrets.token_urlsafe(), "token_type": "Bearer", "id_token": token})

    def _json(self, content, status=200):
        self._reply(status, json.dumps(content), {"Content-Type": "application/json"})

    def _reply(self, status, text="", headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(text.encode())} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@contextmanager
def identity_provider():
    with Provider() as provider:
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        try:
            yield provider
        finally:
            provider.shutdown()
