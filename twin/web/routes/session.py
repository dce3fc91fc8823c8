"""Logging in and out."""

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field

from twin.web.guard import client_of, require_allowance
from twin.web.login import Account, Accounts
from twin.web.routes.common import Body, answer
from twin.web.schema import Session, answers

router = APIRouter(tags=["login"], responses=answers(Session))


class Credentials(Body):
    """An account of `[[web.users]]`."""

    name: str = Field(max_length=200)
    password: str = Field(max_length=1000)


@router.get("/session")
async def session(request: Request) -> Response:
    """Who is logged in, and what they may do."""
    return _described(request.app.state.accounts, request.state.account)


@router.post("/session")
async def log_in(request: Request, given: Credentials) -> Response:
    """Begin a session, kept in a cookie. Scripts can send HTTP Basic with each request instead."""
    accounts: Accounts = request.app.state.accounts
    attempts = request.app.state.limits.wrong_passwords
    require_allowance(attempts, request)
    if (account := accounts.by_password(given.name, given.password)) is None:
        attempts.spend(client_of(request))
        raise HTTPException(403, "Wrong name or password.")
    response = _described(accounts, account)
    response.set_cookie(
        accounts.cookie,
        accounts.begin_session(account),
        max_age=int(account.session_s),
        httponly=True,
        samesite="strict",
        secure=request.url.scheme == "https",
    )
    return response


@router.delete("/session")
def log_out(request: Request) -> Response:
    """End this session."""
    accounts: Accounts = request.app.state.accounts
    accounts.end_session(request.cookies.get(accounts.cookie, ""))
    response = _described(accounts, None)
    response.delete_cookie(accounts.cookie)
    return response


def _described(accounts: Accounts, account: Account | None) -> Response:
    return answer(
        Session(
            user=account.name if account else None,
            has_accounts=accounts.needed_to_change,
            may_read=account is not None or not accounts.needed_to_read,
            may_change=account.role == "operator" if account else not accounts.needed_to_change,
        )
    )
