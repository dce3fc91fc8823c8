"""Refilling an outage from the server's history, all tags together in time order."""

import heapq
import math
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from datetime import UTC, datetime

from asyncua import Client, ua

from connectors.clock import DAY_S, HOST_CLOCK, TOLERANCE_S
from connectors.inbox import Inbox, Reading
from connectors.live import Deliver
from connectors.opcua.nodes import Place, reading_of, seconds, status_text
from connectors.reconnect import describe, stop_if_cancelled

PAGE_VALUES = 2000
MAX_IDLE_PAGES = 1000  # a server may page through an empty stretch, but not for ever
FLUSH_SAMPLES = 5000
RESOLUTION_S = 1e-3
LOOK_BACK_S = (3600.0, 32 * DAY_S)  # for a value from before the outage; short reads are quick
LONGEST_OUTAGE_S = 2 * DAY_S  # older history is a backlog, which gets no keep-alives either
MOST_TRIES = 2  # a refill that keeps ending the connection is given up
LINK_FAULTS = ("BadSession", "BadSecureChannel", "BadConnection", "BadShutdown", "BadServerHalted")


class NoHistory(Exception):
    """Why the server cannot give what happened."""


async def read_page(
    client: Client, node: ua.NodeId, after_s: float, until_s: float, count: int = PAGE_VALUES
) -> list[ua.DataValue]:
    """The next values later than `after_s`; none only if there are none up to `until_s`.

    Each page starts from the last stamp of the one before. That also gets past servers that cut
    an answer short without saying so, and holds none of their few continuation points.
    """
    start, end = (datetime.fromtimestamp(s, UTC) for s in (after_s, until_s))
    request = ua.HistoryReadParameters(
        HistoryReadDetails=ua.ReadRawModifiedDetails(False, start, end, count, False),
        TimestampsToReturn=ua.TimestampsToReturn.Source,
        ReleaseContinuationPoints=False,
        NodesToRead=[ua.HistoryReadValueId(NodeId=node)],
    )
    for _ in range(MAX_IDLE_PAGES):
        result = await _ask(client, request)
        page = getattr(result.HistoryData, "DataValues", None) or []
        values = [v for v in page if after_s + 1e-6 < _stamp(v) <= until_s]
        request.NodesToRead[0].ContinuationPoint = result.ContinuationPoint
        if values or not result.ContinuationPoint:
            break
    else:
        raise NoHistory("the server's history does not advance")
    if result.ContinuationPoint:
        request.ReleaseContinuationPoints = True
        await client.uaclient.history_read(request)
    return sorted(values, key=_stamp)


class Debt:
    """What history has yet to give. It outlasts a connection."""

    def __init__(self, intake: Inbox) -> None:
        self._intake = intake
        self.since_s: dict[str, float] = {}  # by tag
        self.tries = 0
        self._began_s: float | None = (
            None  # the first connection may break before it gives a sample
        )

    def renew(self) -> None:
        """A connection begins: the time since each tag's last sample is owed too."""
        intake = self._intake
        reached_s = intake.reached_s or self._began_s
        self._began_s = self._began_s or HOST_CLOCK.now_s()
        if reached_s is not None:
            new_s = {t: min(reached_s, intake.last_s.get(t, reached_s)) for t in intake.wanted.tags}
            self.since_s, self.tries = new_s | self.since_s, self.tries + 1
            intake.owed_s = min(reached_s, intake.owed_s or reached_s)

    def follow_set_back(self, standing: Reading) -> None:
        """A new value is stamped before the last one: the server's time went back meanwhile.

        What was missed then lies before that stamp, by no more than the time went back.
        """
        intake, tag = self._intake, standing.tag
        clock, until_s = intake.clock(tag), intake.own_stamp(standing)
        last = clock.last.get(tag)
        if tag not in self.since_s or not (until_s and last and last.stamp_s):
            return
        if until_s < last.stamp_s - TOLERANCE_S and repr(standing.raw) != repr(last.raw):
            back_s = max(clock.now_s or HOST_CLOCK.now_s(), last.stamp_s) - until_s
            since_s = self.since_s[tag] = min(self.since_s[tag], until_s - min(back_s, DAY_S))
            intake.owed_s = min(since_s, intake.owed_s or since_s)

    def settle(self, loss: str | None) -> None:
        """Nothing more will come. `loss` says why that leaves a gap."""
        if loss:
            self._intake.open_gap(self._intake.owed_s, loss)
        self.since_s, self.tries, self._intake.owed_s = {}, 0, None


class Refill:
    """One pass from where the journal ends up to the values found on connecting.

    It reads in a session of its own, because servers answer one session's requests in turn.
    """

    def __init__(
        self,
        clients: tuple[AbstractAsyncContextManager[Client], Client],
        intake: Inbox,
        debt: Debt,
        max_samples: int,
    ) -> None:
        self._own_session, self._live_client = clients
        self._intake, self._debt, self._budget = intake, debt, max_samples
        self._client: Client | None = None
        self._sessions = AsyncExitStack()
        self._standing: dict[str, Reading] = {}  # that have not been handed on
        self._held: dict[str, tuple[float, Reading]] = {}  # by tag: until when, and what
        self._overtaken = False
        self._passed: list[Reading] = []  # standing values that went ahead of the history
        self._loss: str | None = None

    async def run(
        self, places: Mapping[str, Place], standing: Mapping[str, Reading], deliver: Deliver
    ) -> None:
        """Hand on history and standing values; report a gap where history falls short.

        Raises ConnectionError if the link breaks. The history is then still owed.
        """
        self._standing = dict(standing)
        for reading in standing.values():
            self._debt.follow_set_back(reading)
        for tag, since_s in self._debt.since_s.items():
            unchanged = tag in standing and (standing[tag].stamp_s or math.inf) <= since_s
            if held := standing[tag] if unchanged else self._intake.last_reading(tag):
                self._held[tag] = (since_s, held)
        self._held = {tag: held for tag, held in self._held.items() if tag in standing}
        try:
            async with self._sessions:
                await self._merge(
                    [self._stream(places[t], r) for t, r in standing.items()], deliver
                )
        except ConnectionError:
            raise
        except Exception as error:
            stop_if_cancelled()
            self._loss = f"the server's history could not be read: {describe(error)}"
        self.let_live_data_pass()
        self._debt.settle(self._loss)

    def let_live_data_pass(self) -> None:
        """Hand on the standing values now. The rest of the history follows as late data."""
        self._overtaken, self._passed = True, [*self._passed, *self._standing.values()]
        while self._standing:
            self._intake.standing(self._standing.popitem()[1])

    async def _merge(self, streams: list[AsyncIterator[Reading]], deliver: Deliver) -> None:
        intake, heap = self._intake, list[tuple[float, int, Reading]]()

        async def advance(index: int) -> None:
            if reading := await anext(streams[index], None):
                heapq.heappush(heap, (intake.own_stamp(reading) or float("inf"), index, reading))

        for index in range(len(streams)):
            await advance(index)
        while heap:
            _, index, reading = heapq.heappop(heap)
            if reading is self._standing.get(reading.tag):
                intake.standing(self._standing.pop(reading.tag))
            elif not any(reading is passed for passed in self._passed):
                (intake.past if self._overtaken else intake.change)(reading)
                intake.counters["refilled"] += 1
            self._keep_others_alive(reading)
            await advance(index)
            if len(intake.pending) >= FLUSH_SAMPLES:
                await intake.flush(deliver)

    def _keep_others_alive(self, reading: Reading) -> None:
        """History holds changes only. While it shows the plant at work, the other values held."""
        intake, groups = self._intake, self._intake.wanted.groups
        at_s = intake.own_stamp(reading)
        if at_s is None or HOST_CLOCK.now_s() - at_s > LONGEST_OUTAGE_S:
            return
        before_s = self._held.get(reading.tag, (at_s,))[0]
        self._held[reading.tag] = (max(at_s, before_s), reading)
        for tag, (until_s, held) in self._held.items():
            is_due = at_s - until_s >= intake.settings.keep_alive_s
            if is_due and groups.get(tag) == groups.get(reading.tag):
                self._held[tag] = (at_s, held)
                intake.past(held._replace(stamp_s=at_s))
                intake.counters["keep_alives"] += 1

    async def _stream(self, place: Place, last: Reading) -> AsyncIterator[Reading]:
        since_s, until_s = self._debt.since_s.get(last.tag), self._intake.own_stamp(last)
        try:
            if since_s is None:
                pass  # the first start: there is no outage to refill
            elif until_s is None:
                raise NoHistory("the server's timestamps are missing or not believed")
            elif until_s > since_s:
                async for data in self._history(place.node, since_s, until_s):
                    yield reading_of(last.tag, place, data, self._intake.clock(last.tag))
        except NoHistory as reason:
            self._loss = f"{last.tag} could not be refilled: {reason}"
            self._held.pop(last.tag, None)
        yield last

    async def _history(
        self, node: ua.NodeId, after_s: float, until_s: float
    ) -> AsyncIterator[ua.DataValue]:
        """Up to the value before the one stamped `until_s`."""
        if self._budget <= 0:
            raise NoHistory("history is turned off, or history_samples is used up")
        if self._debt.tries > MOST_TRIES:
            raise NoHistory("the connection broke each time that history was read")
        client = await self._history_client()
        page = deque(await read_page(client, node, after_s, until_s + RESOLUTION_S))
        kept = bool(page)
        while page and (stamp_s := _stamp(page[0])) < until_s:
            if self._budget <= 0:
                raise NoHistory("the outage holds more than history_samples")
            self._budget -= 1
            yield page.popleft()
            page = page or deque(await read_page(client, node, stamp_s, until_s))
        for span_s in LOOK_BACK_S:
            if await read_page(client, node, after_s - span_s, after_s + RESOLUTION_S, count=2):
                return
        short = "the server's history does not reach back far enough"
        raise NoHistory(short if kept else "the server keeps no history")

    async def _history_client(self) -> Client:
        if self._client is None:
            try:
                self._client = await self._sessions.enter_async_context(self._own_session)
            except Exception:  # a small controller may have no session to spare
                stop_if_cancelled()
                self._client = self._live_client
        return self._client


def _stamp(data: ua.DataValue) -> float:
    return seconds(data.SourceTimestamp) or seconds(data.ServerTimestamp) or 0.0


async def _ask(client: Client, request: ua.HistoryReadParameters) -> ua.HistoryReadResult:
    try:
        (result,) = await client.uaclient.history_read(request)
        code = result.StatusCode.value
    except ua.UaStatusCodeError as error:
        code = error.code
    if ua.StatusCode(code).name.startswith(LINK_FAULTS):
        raise ConnectionError(status_text(code))
    if code >> 31:
        raise NoHistory(f"the server answers {status_text(code)}")
    return result
