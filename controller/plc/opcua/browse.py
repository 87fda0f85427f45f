"""The names that a server has, for suggesting the one that was meant."""

import time
from collections import deque

from asyncua import Client, ua

MAX_NAMES = 5000
MAX_S = 5.0


async def variable_names(client: Client) -> list[str]:
    """String identifiers of variables, nearest the top first, as far as the limits allow."""
    deadline = time.monotonic() + MAX_S
    waiting, names = deque([client.nodes.objects.nodeid]), []
    seen: set[ua.NodeId] = set()
    while waiting and len(seen) < MAX_NAMES and time.monotonic() < deadline:
        for child in await client.get_node(waiting.popleft()).get_children_descriptions():
            node = child.NodeId
            if node.NamespaceIndex != 0 and node not in seen:
                seen.add(node)
                waiting.append(node)
                if child.NodeClass == ua.NodeClass.Variable and isinstance(node.Identifier, str):
                    names.append(node.Identifier)
    return names
