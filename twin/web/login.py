"""Accounts and sessions. Passwords come from the environment and are written nowhere."""

import base64
import hashlib
import hmac
import os
import secrets
import threading
import time
from dataclasses import dataclass, field

from connectors.errors import InputError
from twin.config import Config
from twin.config.web import WebUser
from twin.store import Store

DEFAULT_USER = WebUser(name="operator", password_env="NEREDA_TWIN_PASSWORD")
MIN_PASSWORD_LENGTH = 12
VIEWER_SESSION_S = 365 * 86_400  # a wall display has nobody to log in again
_ENDED = "ended_sessions"


@dataclass(frozen=True, slots=True)
class Account:
    """Someone who has shown who they are."""

    name: str
    role: str
    session_s: float
    password_digest: bytes = field(repr=False)
    signing_key: bytes = field(repr=False)


class Accounts:
    """Who may log in.

    A session is a token signed with a key stretched from the password. It therefore needs no
    secret on disk, and ends when the password changes. It survives a restart only where the
    logouts do.
    """

    def __init__(self, config: Config) -> None:
        web = config.web
        users = web.users or ((DEFAULT_USER,) if os.environ.get(DEFAULT_USER.password_env) else ())
        if not users and not web.is_local:
            raise InputError(
                "web: the page would be open to other machines, which needs a login; put a "
                f"password in the environment variable {DEFAULT_USER.password_env}, or list "
                "[[web.users]]"
            )
        self.needed_to_read = not web.is_local
        self.needed_to_change = bool(users)
        # Cookies ignore the port, so two plants on one host need different names.
        self.cookie = "nereda_twin_" + _digest(config.plant.name).hex()[:8]
        self._by_name = {user.name: _account(user, config) for user in users}
        self._ended: dict[str, float] = {}  # until when, by the digest of a token's claim
        self._store: Store | None = None
        self._ending = threading.Lock()
        self._run = secrets.token_bytes(16)

    def remember_logouts_in(self, store: Store) -> None:
        """From now on, sessions outlast this process."""
        self._store, self._run, self._ended = store, b"", store.document(_ENDED) or {}

    def by_password(self, name: str, password: str) -> Account | None:
        """The account, if the password is right."""
        account, given = self._by_name.get(name), _digest(password)
        return account if account and hmac.compare_digest(account.password_digest, given) else None

    def by_basic_header(self, header: str) -> Account | None:
        """The account that an `Authorization: Basic` header proves."""
        try:
            name, _, password = base64.b64decode(header[len("Basic ") :]).decode().partition(":")
        except ValueError:
            return None
        return self.by_password(name, password)

    def by_token(self, token: str) -> Account | None:
        """The account whose running session this is."""
        try:
            name, ends_s, _, signature = token.split(".")
            account = self._by_name[bytes.fromhex(name).decode()]
            claim = token.rpartition(".")[0]
            genuine = hmac.compare_digest(self._sign(account, claim), bytes.fromhex(signature))
            running = time.time() < int(ends_s) and _digest(claim).hex() not in self._ended
        except (ValueError, KeyError):
            return None
        return account if genuine and running else None

    def begin_session(self, account: Account) -> str:
        """A new token."""
        ends_s = int(time.time() + account.session_s)
        claim = f"{account.name.encode().hex()}.{ends_s}.{secrets.token_hex(16)}"
        return f"{claim}.{self._sign(account, claim).hex()}"

    def end_session(self, token: str) -> None:
        """Refuse this token from now on."""
        if not self.by_token(token):
            return
        with self._ending:
            now_s, claim = time.time(), token.rpartition(".")[0]
            self._ended = {key: ends_s for key, ends_s in self._ended.items() if ends_s > now_s}
            self._ended[_digest(claim).hex()] = int(claim.split(".")[1])
            if self._store:
                self._store.save_document(_ENDED, self._ended)

    def _sign(self, account: Account, claim: str) -> bytes:
        return hmac.digest(account.signing_key + self._run, claim.encode(), "sha256")


def _account(user: WebUser, config: Config) -> Account:
    password = os.environ.get(user.password_env, "")
    if len(password) < MIN_PASSWORD_LENGTH:
        raise InputError(
            f"web.users: the environment variable {user.password_env} must hold the password of "
            f"{user.name!r}; set it, to at least {MIN_PASSWORD_LENGTH} characters"
        )
    digest = _digest(password)
    salt = f"nereda-twin\n{config.plant.name}\n{user.name}".encode()
    return Account(
        name=user.name,
        role=user.role,
        session_s=VIEWER_SESSION_S if user.role == "viewer" else config.web.session_h * 3600,
        password_digest=digest,
        signing_key=hashlib.scrypt(digest, salt=salt, n=2**14, r=8, p=1),
    )


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()
