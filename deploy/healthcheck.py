"""The container's health check: `python healthcheck.py PORT`. The page may have HTTPS or not."""

import http.client
import ssl
import sys

HOST, TIMEOUT_S = "127.0.0.1", 10


def status(port: int) -> int:
    """The HTTP status of `/healthz`."""
    # The certificate names the plant's address, not this one, and nothing secret is sent.
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    connection: http.client.HTTPConnection
    connection = http.client.HTTPSConnection(HOST, port, timeout=TIMEOUT_S, context=context)
    try:
        connection.connect()
    except (ssl.SSLError, ConnectionResetError):
        connection = http.client.HTTPConnection(HOST, port, timeout=TIMEOUT_S)
    connection.request("GET", "/healthz")
    return connection.getresponse().status


if __name__ == "__main__":
    sys.exit(status(int(sys.argv[1])) != 200)
