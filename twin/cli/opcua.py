"""`browse` and `certificate`: the commands for connecting to a source."""

import json
import socket
from collections.abc import Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from connectors.errors import InputError

if TYPE_CHECKING:
    from connectors.live import Variable
    from connectors.mqtt.settings import MqttSettings
    from connectors.opcua.settings import OpcUaSettings

Result = TypeVar("Result")


def register(app: typer.Typer) -> None:
    """Add the commands."""
    app.command()(browse)
    app.command()(certificate)


def browse(
    endpoint: Annotated[
        str | None,
        typer.Argument(
            help="opc.tcp://HOST:PORT, mqtt://HOST:PORT, or a source's name in --config."
        ),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Use a source's address, certificates and login.")
    ] = None,
    security: Annotated[
        str | None, typer.Option(help='"none" to connect unsigned and unencrypted.')
    ] = None,
    match: Annotated[str, typer.Option(help="Only paths or tags that hold this text.")] = "",
    start: Annotated[
        str | None, typer.Option(help="Node id to start from, or MQTT topic filter.")
    ] = None,
    depth: Annotated[int, typer.Option(min=1, max=100, help="Levels to go down.")] = 12,
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="Most tags to list.")] = 1000,
    wait_s: Annotated[
        float, typer.Option(min=0.1, max=86_400, help="How long to listen to MQTT.")
    ] = 10.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List what an OPC UA server or MQTT broker offers, each value with the tag to configure."""
    from dataclasses import asdict

    settings = (
        _configured(config, endpoint) if config else _broker(endpoint) or _given(endpoint, security)
    )
    if settings.kind == "mqtt":
        from connectors.mqtt.browse import browse as listen

        typer.echo(f"Listening to {settings.url} for {wait_s:g} s.", err=True)
        work = listen(settings, start=start, wait_s=wait_s, match=match, limit=limit)
        variables, complete = _run(settings.url, work)
    else:
        variables, complete = _walk(settings, start=start, depth=depth, match=match, limit=limit)
    if as_json:
        typer.echo(json.dumps({"variables": list(map(asdict, variables)), "complete": complete}))
        return
    for variable in variables:
        # Quoted as TOML wants it; that also keeps a server's control characters off the terminal.
        tag, path = (json.dumps(text, ensure_ascii=False) for text in (variable.tag, variable.path))
        typer.echo(f"{tag}  # {path[1:-1]} = {variable.value}")
    if not complete:
        typer.echo("There is more; use --match or --start, or raise --limit or --depth.", err=True)
    elif not variables:
        typer.echo("No variable found.", err=True)


def _walk(settings: "OpcUaSettings", **options: Any) -> tuple[list["Variable"], bool]:
    from connectors.opcua.browse import browse as walk
    from connectors.opcua.redundancy import Redundancy
    from connectors.opcua.session import Connector

    connector = Connector(settings)

    async def work() -> tuple[list["Variable"], bool]:
        async with connector.session(await Redundancy(connector).choose()) as client:
            return await walk(client, **options)

    return _run(settings.endpoint[0], work())


def certificate(
    out: Annotated[Path, typer.Option(help="Folder for the files.")] = Path("pki"),
    server: Annotated[
        str | None,
        typer.Option(help="Instead, save the certificate of the server at this address."),
    ] = None,
    host: Annotated[
        list[str] | None, typer.Option(help="A name or address of this machine; repeatable.")
    ] = None,
    uri: Annotated[str | None, typer.Option(help="Application URI.")] = None,
    years: Annotated[int, typer.Option(min=1, max=30, help="Validity.")] = 10,
) -> None:
    """Make the twin's OPC UA certificate and key, or save a server's certificate to trust it."""
    from connectors.opcua.certificates import make_identity, save_identity, summary

    if server:
        return _save_server_certificate(server, out)
    hosts = host or [socket.gethostname()]
    try:
        identity = make_identity(uri or f"urn:{hosts[0]}:nereda-twin", hosts, years * 365.25)
    except ValueError:
        raise InputError("--host or --uri is not valid; use plain ASCII names") from None
    public, key = save_identity(identity, out)
    typer.echo(f"Made {summary(identity.certificate)}.")
    typer.echo(f"Have the server trust {public}, and add to the source:\n")
    typer.echo(f"{_toml('certificate', public)}\n{_toml('private_key', key)}")


def _save_server_certificate(endpoint: str, out: Path) -> None:
    from connectors.opcua.certificates import der, summary, thumbprint, write_new
    from connectors.opcua.session import fetch_server_certificate

    settings = _given(endpoint, "none")
    theirs = _run(endpoint, fetch_server_certificate(settings.endpoint[0], settings.timeout_s))
    path = out / "servers" / f"{thumbprint(theirs)}.der"
    if not path.exists():
        write_new(path, der(theirs))
    typer.echo(f"Saved {summary(theirs)}.")
    typer.echo("Only if the server itself shows that thumbprint, add to the source:\n")
    typer.echo(_toml("server_certificate", path))


def _toml(key: str, path: Path) -> str:
    return f"{key} = {json.dumps(str(path.absolute()), ensure_ascii=False)}"


def _given(endpoint: str | None, security: str | None) -> "OpcUaSettings":
    from connectors.opcua.settings import OpcUaSettings
    from twin.config.loading import check_tables

    if endpoint is None or security != "none":
        raise InputError(
            "give --config with a source in it, mqtt://HOST, or opc.tcp://HOST with --security none"
        )
    table = {"kind": "opcua", "endpoint": endpoint, "security": security}
    return check_tables(table, OpcUaSettings, origin="command line")


def _broker(address: str | None) -> "MqttSettings | None":
    from urllib.parse import urlsplit

    from connectors.mqtt.settings import MqttSettings
    from twin.config.loading import check_tables

    if not (address or "").startswith(("mqtt://", "mqtts://")):
        return None
    try:
        parts = urlsplit(str(address))
        table = {"host": parts.hostname or "", "port": parts.port, "tls": parts.scheme == "mqtts"}
    except ValueError:
        raise InputError("give an address such as mqtt://broker:1883") from None
    if "@" in parts.netloc:
        raise InputError("secrets stay off the command line; use --config with password_env")
    return check_tables({"kind": "mqtt", **table}, MqttSettings, origin="command line")


def _configured(path: Path, name: str | None) -> "OpcUaSettings | MqttSettings":
    """Reads only `[[sources]]`: the reactors' tags are what one is still looking for."""
    from pydantic import BaseModel

    from twin.config.loading import load_toml
    from twin.config.root import SourceSettings

    class Sources(BaseModel):
        sources: tuple[SourceSettings, ...] = ()

    sources = load_toml(path, Sources).sources
    chosen = [
        s for s in sources if name in (s.name, *(s.endpoint if s.kind == "opcua" else [s.url]))
    ]
    if name is None:  # a file's one OPC UA server needs no name, even beside a broker
        chosen = [source for source in sources if source.kind == "opcua"] or list(sources)
    if not sources:
        raise InputError(f"{path}: no [[sources]]; add one")
    if len(chosen) != 1:
        labels = ", ".join(source.label for source in sources)
        raise InputError(f"{path}: name one of its sources after `browse`: {labels}")
    return chosen[0]


def _run(endpoint: str, work: Coroutine[Any, Any, Result]) -> Result:
    import asyncio

    from connectors.reconnect import describe

    try:
        return asyncio.run(work)
    except Exception as error:
        raise InputError(f"{endpoint}: {describe(error)}") from None
