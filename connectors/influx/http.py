"""Plain HTTP to InfluxDB: what all its versions share."""

import json
from urllib.parse import urlencode

import urllib3

from connectors.credentials import secret, tls_context
from connectors.errors import InputError
from connectors.influx.settings import InfluxSettings
from connectors.reconnect import describe

MAX_ERROR_BYTES = 65_536
MAX_ERROR_CHARACTERS = 400
NETWORK_ERRORS = (urllib3.exceptions.HTTPError, OSError)


class Http:
    """A connection pool that knows the address and the token."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._url = settings.url
        self.token = secret(settings.token_env, "influxdb.token_env")
        self._headers = {}
        if self.token:
            if not (self.token.isascii() and self.token.isprintable()):
                raise InputError(f"{settings.token_env}: a token is one line of ASCII; correct it")
            basic = settings.api == "v1" and ":" in self.token
            self._headers = (
                urllib3.make_headers(basic_auth=self.token)
                if basic
                else {"Authorization": f"Token {self.token}"}
            )
        context = tls_context(settings.ca_file) if self._url.startswith("https") else None
        self.pool = urllib3.PoolManager(
            timeout=settings.timeout_s, retries=False, ssl_context=context
        )

    def request(
        self, path: str, query: dict[str, str], body: bytes | None = None
    ) -> urllib3.BaseHTTPResponse:
        """POST if there is a body. Redirects are not followed; the answer is left unread."""
        return self.pool.request(
            "GET" if body is None else "POST",
            f"{self._url}{path}?{urlencode(query)}",
            body=body,
            headers=self._headers,
            preload_content=False,
        )

    def error_text(self, body: bytes | str | None) -> str:
        """The server's complaint on one line, without our token."""
        text = body.decode(errors="replace") if isinstance(body, bytes) else body or ""
        try:
            answer = json.loads(text)
            text = str(answer.get("message") or answer["error"])
            details = answer.get("data") or []  # InfluxDB 3 gives the cause only here
            for detail in details if isinstance(details, list) else [details]:
                text += f": {detail['error_message']}"
        except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
            pass
        return " ".join((text.replace(self.token, "***") if self.token else text).split())


def database(bucket: str) -> dict[str, str]:
    """The query parameters for "database" or "database/policy"."""
    name, _, policy = bucket.partition("/")
    return {"db": name, "rp": policy} if policy else {"db": name}


def short_body(response: urllib3.BaseHTTPResponse) -> bytes:
    """The start of an answer; the connection is reused only if that was all of it."""
    body = response.read(MAX_ERROR_BYTES)
    if len(body) == MAX_ERROR_BYTES:
        response.close()
    response.release_conn()
    return body


def network_problem(error: BaseException) -> str:
    """The cause under urllib3's wrappers."""
    while not isinstance(error, OSError) and (inner := error.__cause__ or error.__context__):
        error = inner
    return describe(error)


def status_problem(status: int, text: str) -> str:
    """An HTTP refusal with its likely remedy."""
    remedies = {401: "; check the token in token_env", 403: "; give the token this permission"}
    return f"HTTP {status}: {text[:MAX_ERROR_CHARACTERS]}".rstrip(": ") + remedies.get(status, "")
