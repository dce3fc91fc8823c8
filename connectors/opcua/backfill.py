"""Refilling an outage from the server's history, all tags together in time order."""

import heapq
from collections import deque
from collections.abc import AsyncIterator, Mapping
from datetime import UTC, datetime

from asyncua import Client, ua

from connectors.clock import EARLIEST_S
from connectors.inbox import Inbox, Reading
from connectors.live import Deliver
from connectors.opcua.nodes import reading_of, seconds, status_text

PAGE_VALUES = 2000
MAX_IDLE_PAGES = 1000  # a server may page through an empty stretch, but not for ever
FLUSH_SAMPLES = 5000
RESOLUTION_S = 1e-3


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


class Refill:
    """One pass from where the journal ends up to the values found on connecting."""

    def __init__(self, client: Client, intake: Inbox, max_samples: int) -> None:
        self._client, self._intake, self._budget = client, intake, max_samples
        self._since_s = intake.reached_s
        self._loss: str | None = None

    async def run(
        self, nodes: Mapping[str, ua.NodeId], standing: list[Reading], deliver: Deliver
    ) -> None:
        """Hand on history and standing values; report a gap where history falls short."""
        streams = [self._stream(nodes[last.tag], last) for last in standing]
        heap: list[tuple[float, int, Reading]] = []

        async def advance(index: int) -> None:
            if reading := await anext(streams[index], None):
                stamp_s = self._intake.own_stamp(reading) or float("inf")
                heapq.heappush(heap, (stamp_s, index, reading))

        for index in range(len(streams)):
            await advance(index)
        while heap:
            _, index, reading = heapq.heappop(heap)
            if reading is standing[index]:
                self._intake.standing(reading)
            else:
                self._intake.change(reading)
                self._intake.counters["refilled"] += 1
            await advance(index)
            if len(self._intake.pending) >= FLUSH_SAMPLES:
                await self._intake.flush(deliver)
        if self._loss:
            self._intake.open_gap(self._since_s, self._loss)

    async def _stream(self, node: ua.NodeId, last: Reading) -> AsyncIterator[Reading]:
        since_s, until_s = self._since_s, self._intake.own_stamp(last)
        if since_s is not None:
            since_s = min(since_s, self._intake.last_s.get(last.tag, since_s))
        try:
            if since_s is None:
                pass  # the first start: there is no outage to refill
            elif until_s is None:
                raise NoHistory("the server's timestamps are missing or not believed")
            elif until_s > since_s:
                async for data in self._history(node, since_s, until_s):
                    yield reading_of(last.tag, data, self._intake.clock)
        except NoHistory as reason:
            self._loss = f"{last.tag} could not be refilled: {reason}"
        yield last

    async def _history(
        self, node: ua.NodeId, after_s: float, until_s: float
    ) -> AsyncIterator[ua.DataValue]:
        """Up to the value before the one stamped `until_s`."""
        if self._budget <= 0:
            raise NoHistory("history is turned off, or history_samples is used up")
        oldest = await read_page(self._client, node, EARLIEST_S, until_s + RESOLUTION_S, count=2)
        if not oldest:
            raise NoHistory("the server keeps no history")
        page = deque(await read_page(self._client, node, after_s, until_s))
        while page and (stamp_s := _stamp(page[0])) < until_s:
            if self._budget <= 0:
                raise NoHistory("the outage holds more than history_samples")
            self._budget -= 1
            yield page.popleft()
            page = page or deque(await read_page(self._client, node, stamp_s, until_s))
        if _stamp(oldest[0]) > after_s:
            raise NoHistory("the server's history does not reach back far enough")


def _stamp(data: ua.DataValue) -> float:
    return seconds(data.SourceTimestamp) or seconds(data.ServerTimestamp) or 0.0


async def _ask(client: Client, request: ua.HistoryReadParameters) -> ua.HistoryReadResult:
    try:
        (result,) = await client.uaclient.history_read(request)
        code = result.StatusCode.value
    except ua.UaStatusCodeError as error:
        code = error.code
    if code >> 31:
        raise NoHistory(f"the server answers {status_text(code)}")
    return result
