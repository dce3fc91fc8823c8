"""The application: routes, static files, and errors in plain words."""

import mimetypes
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from connectors.errors import InputError
from twin.config import Config
from twin.store import Store, StoreError
from twin.store.alarms.causes import as_sentence
from twin.web.control_room import ControlRoom
from twin.web.guard import Guard
from twin.web.limits import Limits
from twin.web.login import Accounts
from twin.web.routes import (
    alarms,
    backtest,
    cycles,
    findings,
    lab,
    operator,
    permit,
    plan,
    present,
    session,
)
from twin.web.schema import Problem, documented

STATIC = Path(__file__).parent / "static"
MAX_PROBLEMS_SHOWN = 5
_DESCRIPTION = (
    "Reads the twin's estimates and advice, and takes lab results and operators' answers. "
    "Nothing here reaches plant equipment. A name ends in its unit; a time ending in `_s` is "
    "seconds since 1970; unknown is null. The manual (docs/api.md) marks the parts that serve only "
    "the page and may change."
)


def create_app(config: Config, store_path: Path | str, *, live: bool) -> FastAPI:
    """The page and API for one store: a running service's, or (read-only) a finished replay's.

    InputError if the page would be open to other machines without a login.
    """
    accounts, limits = Accounts(config), Limits()
    store = Store(store_path, create=live)
    if live:
        accounts.remember_logouts_in(store)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with store:
            yield

    app = FastAPI(
        title="nereda-twin",
        version=version("nereda-twin"),
        description=_DESCRIPTION,
        openapi_url="/api/openapi.json",
        docs_url=None,  # both viewers load their code from the internet
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.plant = ControlRoom(config, store, live=live)
    app.state.accounts, app.state.limits = accounts, limits
    app.state.closing, app.state.streams = False, 0
    refusals = {"4XX": {"model": documented(Problem), "description": "Refused; `detail` says why"}}
    for module in (
        present,
        cycles,
        permit,
        backtest,
        plan,
        lab,
        operator,
        findings,
        alarms,
        session,
    ):
        app.include_router(module.router, prefix="/api", responses=refusals)  # type: ignore[arg-type]
    # Windows takes these from its registry, where .js is often plain text.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app.mount("/static", StaticFiles(directory=STATIC))
    app.add_api_route("/", _page, methods=["GET", "HEAD"], include_in_schema=False)
    app.exception_handler(InputError)(_refused)
    app.exception_handler(RequestValidationError)(_malformed)
    app.add_middleware(Guard, web=config.web, accounts=accounts, limits=limits)
    return app


async def _page() -> FileResponse:
    return FileResponse(STATIC / "index.html")


async def _refused(_: Request, error: InputError) -> JSONResponse:
    if isinstance(error, StoreError):
        return JSONResponse({"detail": f"The store failed. {error}"}, 503)
    return JSONResponse({"detail": as_sentence(str(error))}, 422)


async def _malformed(_: Request, error: RequestValidationError) -> JSONResponse:
    # The values are never echoed: one may be a password.
    problems = [
        f"{'.'.join(map(str, problem['loc'][1:])) or 'body'}: "
        + problem["msg"].removeprefix("Value error, ")
        for problem in error.errors()[:MAX_PROBLEMS_SHOWN]
    ]
    return JSONResponse({"detail": "; ".join(problems).encode(errors="replace").decode()}, 422)
