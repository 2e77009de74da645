"""How long the editor takes to answer an edit, from the request to the statuses and the layout."""

from __future__ import annotations

import http.client
import json
import statistics
import time
from typing import Any

from benchmarks.measure import hardware, markdown_table
from branchstan.base.resources import bundled
from branchstan.editor.server import TOKEN_HEADER, EditorServer, serving

DELTA = bundled("examples") / "delta"
REPEATS = 15
EDITS: dict[str, tuple[str, dict[str, Any]]] = {
    "add a site": ("add", {"kind": "site", "beside": "A0"}),
    "add a site with no route": ("add", {"kind": "site"}),
    "connect": ("connect", {"start": "A4", "end": "B1"}),
    "delete a site": ("delete", {"names": ["A7"]}),
    "rename": ("rename", {"name": "G2", "to": "Chipps"}),
    "tie": ("set_parameter", {"names": ["D1", "E1"], "key": "detection", "value": "export"}),
    "add a metric": ("add_journey", {"start": "A5", "ends": ["G2"]}),
    "move": ("move", {"positions": {"A4": [3, 2]}}),
}


def post(server: EditorServer, path: str, body: bytes) -> Any:
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request("POST", f"/api/{path}", body, {TOKEN_HEADER: server.token})
    answer = json.loads(connection.getresponse().read())
    connection.close()
    if answer.get("message") or answer.get("problem"):
        raise RuntimeError(answer)
    return answer


def timed(server: EditorServer, path: str, text: str, repeats: int, **given: Any) -> list[str]:
    """Each text differs by a comment, so that no answer comes from a cache."""
    cpu, wall = [], []
    for repeat in range(repeats):
        body = json.dumps({"text": f"{text}# {repeat}\n", **given}).encode()
        started = time.process_time(), time.perf_counter()
        post(server, path, body)
        cpu.append(time.process_time() - started[0])
        wall.append(time.perf_counter() - started[1])
    times = statistics.median(cpu), statistics.median(wall), max(wall)
    return [f"{1000 * seconds:,.0f}" for seconds in times]


def tree(sites: int) -> str:
    lines = [f"  - S{site // 2} -> S{site}\n" for site in range(1, sites + 1)]
    return "paths:\n" + "".join(lines)


def main() -> None:
    delta, rows = (DELTA / "delta.yaml").read_text(encoding="utf-8"), []
    with serving(None) as server:
        for label, (action, arguments) in EDITS.items():
            cost = timed(server, "edit", delta, REPEATS, action=action, arguments=arguments)
            rows.append([f"Delta: {label}", *cost])
        post(server, "upload?role=data&name=d.csv", (DELTA / "delta_histories.csv").read_bytes())
        rows.append(["Delta: statuses under its data", *timed(server, "evidence", delta, REPEATS)])
        for sites in (50, 200):
            added = {"kind": "site", "beside": f"S{sites}"}
            cost = timed(server, "edit", tree(sites), 3, action="add", arguments=added)
            rows.append([f"Tree of {sites} sites: add a site", *cost])
    print(markdown_table(["Request", "Median CPU ms", "Median wall ms", "Worst wall ms"], rows))
    print(f"\n{hardware()}")


if __name__ == "__main__":
    main()
