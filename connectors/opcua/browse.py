"""Finding the tags that a server offers."""

from collections import deque
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from uuid import UUID

from asyncua import Client, ua

from connectors.live import MAX_VALUE_CHARACTERS, Variable
from connectors.opcua.nodes import Resolver, read_values, status_code, status_text, tag_of
from connectors.opcua.structures import Layouts, leaves, opened
from connectors.reconnect import LinkError
from connectors.values import Unusable

MAX_NODES = 200_000
MAX_PAGES = 10_000
FOLDERS_PER_REQUEST = 5  # each may take one of the server's few continuation points


async def browse(
    client: Client, *, start: str | None, depth: int, match: str, limit: int
) -> tuple[list[Variable], bool]:
    """The variables below a node whose path or tag holds `match`, and whether that is all."""
    namespaces = await client.get_namespace_array()
    try:
        root = Resolver().node(start or f"i={ua.ObjectIds.ObjectsFolder}", namespaces)
    except LookupError as error:
        raise LinkError(f"--start: {error}") from None
    seen = {root, ua.NodeId(ua.ObjectIds.Server)}  # the server's own diagnostics are no tags
    waiting: deque[tuple[ua.NodeId, tuple[str, ...]]] = deque([(root, ())])
    found: list[tuple[str, str, ua.NodeId]] = []
    complete = True
    while waiting and len(found) <= limit and len(seen) <= MAX_NODES:
        parents = [waiting.popleft() for _ in range(min(len(waiting), FOLDERS_PER_REQUEST))]
        children = await _children(client, [node for node, _ in parents])
        for (_, above), references in zip(parents, children, strict=True):
            for reference in references:
                node = ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)
                if node in seen or node.NamespaceIndex == 0:
                    continue
                if len(above) >= depth:
                    complete = False
                    break
                seen.add(node)
                names = (*above, reference.BrowseName.Name or "")
                waiting.append((node, names))
                path, tag = "/".join(names), tag_of(node, namespaces)
                wanted = match.casefold() in f"{path}\n{tag}".casefold()
                if wanted and reference.NodeClass == ua.NodeClass.Variable:
                    found.append((path, tag, node))
    shown = sorted(found[:limit], key=lambda row: row[0])
    values = await read_values(client, [node for _, _, node in shown])
    layouts, variables = Layouts(client), list[Variable]()
    for (path, tag, node), data in zip(shown, values, strict=True):
        parts = await _parts(node, data, layouts)
        variables += [
            Variable(path + part, tag + part, text) for part, text in islice(parts, limit + 1)
        ]
        if len(variables) > limit:
            break
    return variables[:limit], complete and not waiting and max(len(found), len(variables)) <= limit


async def _children(client: Client, nodes: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    asked = [
        ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            IncludeSubtypes=True,
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    children = []
    for result in await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=asked)):
        if len(nodes) == 1 and result.StatusCode.value == ua.StatusCodes.BadNodeIdUnknown:
            raise LinkError(f"the server has no node {nodes[0].to_string()}; check --start")
        references = list(result.References or [])
        for _ in range(MAX_PAGES):
            if not result.ContinuationPoint:
                break
            request = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            (result,) = await client.uaclient.browse_next(request)
            references += result.References or []
        children.append(references)
    return children


async def _parts(
    node: ua.NodeId, data: ua.DataValue, layouts: Layouts
) -> Iterator[tuple[str, str]]:
    """The node's value, or each of its elements and members, with what to add to its tag."""
    code = status_code(data)
    if code >> 30 or data.Value is None:
        return iter([("", status_text(code))])
    is_structure = data.Value.VariantType == ua.VariantType.ExtensionObject
    try:
        value = opened(data.Value.Value, await layouts.of(node) if is_structure else None)
    except Unusable:
        return iter([("", "a structure that the server does not define")])
    return ((part, _shown(leaf)[:MAX_VALUE_CHARACTERS]) for part, leaf in leaves(value))


def _shown(value: object) -> str:
    """Without Python's names for OPC UA's types. Text keeps its quotes, to tell it from numbers."""
    if isinstance(value, datetime):
        return value.replace(tzinfo=value.tzinfo or UTC).isoformat(" ", "seconds")
    if isinstance(value, ua.LocalizedText):
        return repr(value.Text or "")
    if isinstance(value, ua.NodeId | ua.QualifiedName):
        return repr(value.to_string())
    return str(value) if isinstance(value, UUID) else repr(value)
