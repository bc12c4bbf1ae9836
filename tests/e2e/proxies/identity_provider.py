"""A minimal OpenID Connect provider on the loopback address. The argument is its port.

/authorize signs in `ana`, a member of `writers`, without asking. /mint?claims=JSON returns an ID
token with those claims, which is signed with another key if the claims have `forged`.
"""

import json
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

PORT = int(sys.argv[1])
ISSUER = f"http://127.0.0.1:{PORT}"
KEY = rsa.generate_private_key(65537, 2048)
OTHER_KEY = rsa.generate_private_key(65537, 2048)


def mint(claims):
    defaults = {"iss": ISSUER, "aud": "wiki", "exp": int(time.time()) + 3600, "email": "a@b.test"}
    key = OTHER_KEY if "forged" in claims else KEY
    return jwt.encode(defaults | claims, key, "RS256", {"kid": "1"})


class Provider(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        if url.path == "/.well-known/openid-configuration":
            endpoints = {
                "issuer": ISSUER,
                "authorization_endpoint": f"{ISSUER}/authorize",
                "token_endpoint": f"{ISSUER}/token",
                "jwks_uri": f"{ISSUER}/keys",
            }
            self.respond(endpoints)
        elif url.path == "/keys":
            key = jwt.algorithms.RSAAlgorithm.to_jwk(KEY.public_key(), as_dict=True)
            self.respond({"keys": [key | {"kid": "1", "alg": "RS256"}]})
        elif url.path == "/authorize":
            # The code carries the nonce to /token.
            answer = urlencode({"code": query["nonce"], "state": query["state"]})
            self.send_response(302)
            self.send_header("Location", f"{query['redirect_uri']}?{answer}")
            self.end_headers()
        else:
            self.respond(mint(json.loads(query["claims"])))

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        token = mint({"sub": "ana", "groups": ["writers"], "nonce": form["code"]})
        self.respond({"id_token": token, "access_token": "a", "token_type": "Bearer"})

    def respond(self, body):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())


ThreadingHTTPServer(("127.0.0.1", PORT), Provider).serve_forever()
