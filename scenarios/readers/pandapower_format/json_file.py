"""What `pandapower.to_json` writes. The `_module` and `_class` that it names are never looked up."""

import json
import re
from collections import Counter
from functools import partial
from itertools import accumulate
from typing import Any

from scenarios import limits
from scenarios.errors import WHOLE_FILE, bad_input
from scenarios.readers.pandapower_format.tables import SAVE_AGAIN, Net, Refusal, Table, bears_on_the_flow
from scenarios.readers.text import TextFile

_NO_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


def json_net(file: TextFile) -> Net:
    refuse = partial(bad_input, file.path, WHOLE_FILE)
    content = _unwrapped(parse(file.text, refuse))
    if isinstance(content, str):  # Early releases of pandapower 2 wrote the whole network as one string.
        content = parse(content, refuse)
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise refuse("this is not a pandapower network: it has no table of buses", SAVE_AGAIN)
    tables = {
        name: _table(name, entry, partial(bad_input, file.path, f"table '{name:.40}'"))
        for name, entry in content.items()
        if bears_on_the_flow(name) and _is_table(entry)
    }
    others = {name: _unwrapped(entry) for name, entry in content.items() if name not in tables}
    return Net(file.path, tables, others, refuse)


def parse(text: str, refuse: Refusal) -> Any:
    steps = (1 if bracket in "[{" else -1 for bracket in _NO_BRACKET.sub("", text))
    if not all(map(limits.NESTING.allows, accumulate(steps))):
        raise refuse(limits.NESTING.cause(), limits.NESTING.mend)
    try:
        return json.loads(text, object_pairs_hook=_once_each)
    except ValueError as error:
        raise refuse(f"this is not valid JSON ({error!s:.100})", SAVE_AGAIN) from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise ValueError(f"{Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
    return entries


def _unwrapped(entry: Any) -> Any:
    return entry["_object"] if isinstance(entry, dict) and "_object" in entry else entry


def _is_table(entry: object) -> bool:
    return isinstance(entry, dict) and ("DataFrame" in str(entry.get("_class")) or "orient" in entry)


def _table(name: str, entry: dict[str, Any], refuse: Refusal) -> Table:
    frame = _unwrapped(entry)
    frame = parse(frame, refuse) if isinstance(frame, str) else frame
    columns, index, data = (
        frame.get(part) if isinstance(frame, dict) else None for part in ("columns", "index", "data")
    )
    if not (isinstance(columns, list) and isinstance(index, list) and isinstance(data, list)):
        raise refuse("the table does not have the parts 'columns', 'index' and 'data'", SAVE_AGAIN)
    if len(index) != len(data) or not all(isinstance(cells, list) for cells in data):
        raise refuse("the table does not have one row for each index", SAVE_AGAIN)
    return Table(name, columns, [(label, cells, refuse) for label, cells in zip(index, data, strict=True)])
