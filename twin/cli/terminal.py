"""Printing text that comes from users' files."""

import sys

import typer


def say(text: str, *, error: bool = False) -> None:
    """Names from files cannot steer the terminal, nor fail on one that lacks their letters."""
    encoding = (sys.stderr if error else sys.stdout).encoding
    plain = "".join(c if c.isprintable() or c == "\n" else "?" for c in text.replace("\xa0", " "))
    typer.echo(plain.encode(encoding, "replace").decode(encoding), err=error)
