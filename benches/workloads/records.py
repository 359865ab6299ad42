"""Round-trips records through JSON and indexes them; run with PYTHONMALLOC=malloc."""

import json

total: int = 0
for batch in range(2):
    rows: list[dict[str, object]] = [
        {"id": i, "name": f"item-{i * 7919 % 10007}", "tags": [str(i % k) for k in (3, 50, 999)]}
        for i in range(batch, 40_000)
    ]
    index: dict[str, list[dict[str, object]]] = {}
    for row in json.loads(json.dumps(rows)):
        index.setdefault(row["name"], []).append(row)
    total += sum(len(name) * len(found) for name, found in index.items())
print(total)
