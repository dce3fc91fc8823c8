"""The question that `init` puts to a person at a terminal."""

import os
import sys
from contextlib import suppress
from threading import Thread
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from twin.config.experience import ExperienceConfig
    from twin.replay.inspection import Inspection

PATIENCE_S = 60.0  # a script may run at a terminal too


def ask_experience(found: "Inspection") -> "ExperienceConfig | None":
    """None if nobody is there to answer, or if that person does not know."""
    from pydantic import ValidationError

    from twin.config.experience import MOST_LOOKS_PER_WEEK, ExperienceConfig
    from twin.engine.wording import SCUM_LOOKS
    from twin.replay.starter.experience import period_of

    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()):
        return None
    first, last = period_of(found)
    typer.echo(f"{SCUM_LOOKS}\nIf you do not know an answer, press Enter.")
    while scum := _answer(f"From {first} to {last}, did you see it never, rarely or often? "):
        if not (
            looks := _answer("At how many feeds a week would someone have seen it, per reactor? ")
        ):
            break
        try:
            given = {"from": first, "to": last, "scum": scum, "looks_per_week": looks}
            return ExperienceConfig.model_validate(given)
        except ValidationError:
            typer.echo(
                f"Give one of the three words, and a number from 1 to {MOST_LOOKS_PER_WEEK}."
            )
    return None


def _answer(question: str) -> str:
    """Empty if none comes in time. Only a thread can wait so on every system."""
    typer.echo(question, nl=False)
    typed: list[bytes] = []

    def read() -> None:
        with suppress(OSError):  # the terminal has gone
            typed.append(os.read(sys.stdin.fileno(), 200))

    reader = Thread(target=read, daemon=True)
    reader.start()
    reader.join(PATIENCE_S)
    if not typed:
        typer.echo()
    return b"".join(typed).decode(errors="replace").strip().casefold()
