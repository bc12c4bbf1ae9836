"""Signs and verifies the tokens that identify users. `python tokens.py USER` prints one.

A real service would verify its identity provider's tokens here instead.
"""

import os
import re
import sys
import time

import jwt

# rbacd ignores case in a name that has `@`, and the database does not, so names are in lower case.
USER_NAME_PATTERN = r"^[a-z0-9_.@|+-]{1,200}$"
_SECRET = os.environ["TOKEN_SECRET"]
_AUDIENCE = "sharing"
_LIFETIME_SECONDS = 3600

if len(_SECRET) < 32:
    sys.exit("TOKEN_SECRET must have at least 32 characters")


def issue(user: str) -> str:
    claims = {"sub": user, "aud": _AUDIENCE, "exp": int(time.time()) + _LIFETIME_SECONDS}
    return jwt.encode(claims, _SECRET, algorithm="HS256")


def verified_user(token: str) -> str | None:
    try:
        claims = jwt.decode(
            token,
            _SECRET,
            algorithms=["HS256"],
            audience=_AUDIENCE,
            options={"require": ["sub", "exp"]},
        )
    except jwt.InvalidTokenError:
        return None
    user = str(claims["sub"])
    return user if re.fullmatch(USER_NAME_PATTERN, user) else None


if __name__ == "__main__":
    print(issue(sys.argv[1]))
