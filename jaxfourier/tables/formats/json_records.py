"""JSON records as rows, each with the fields of the objects around it. A line is a record."""

import json
from collections import Counter
from collections.abc import Iterator

from ..report import Report
from ..table import PARENT, Table, as_text, check_size, tabulate

Fields = dict[str, object]
Branch = Fields | list  # A JSON object or array.
_MOST_INHERITED = 300  # An object with more fields than this holds data, not facts about it.


def _scalars(record: Fields, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _scalars(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value


def _as_records(node: Branch) -> list[Fields]:
    """A list of objects; objects under their symbols or numbers; or columns of one length."""
    if isinstance(node, list):
        return node if all(isinstance(item, dict) for item in node) else []
    objects = {key: item for key, item in node.items() if isinstance(item, dict)}
    if len(objects) == len(node) > 2:
        if all(any(map(str.isdigit, key)) for key in node):
            return [{"key": key, **item} for key, item in objects.items()]
        return []
    columns = {key: cells for key, cells in node.items() if isinstance(cells, list) and cells}
    if len(columns) < 2 or any(isinstance(cells[0], dict | list) for cells in columns.values()):
        return []
    if len(set(map(len, columns.values()))) > 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _lists(node: Branch, around: Fields, depth: int = 0) -> Iterator[tuple[list[Fields], Fields]]:
    """Every list of records, with the fields of its parents and the keys that lead to it."""
    if isinstance(node, dict):
        own = dict(_scalars(node, PARENT))
        around = around | own if len(own) < _MOST_INHERITED else around
    if records := _as_records(node):
        yield records, around
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(child, dict | list) and _branches(child):
            path = {f"{PARENT}key{depth}": key} if isinstance(key, str) else {}
            yield from _lists(child, around | path, depth + 1)


def _branches(node: Branch) -> bool:
    parts = node.values() if isinstance(node, dict) else node
    return any(isinstance(part, dict | list) for part in parts)


def from_json(text: str, report: Report) -> Table:
    """The commonest kind of record in an API's response, or one record a line."""
    check_size(text.count("{") // 10, text.count(",") + text.count("["), report)
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        lists = list(_lists(document, {}))
    except (ValueError, RecursionError) as error:
        raise report.error(f"the JSON is not valid: {error}") from None
    kinds: Counter[frozenset[str]] = Counter()
    for items, _ in lists:
        fields = frozenset(name for name, _ in _scalars(items[0]))
        kinds[fields] += len(items) * len(fields)
    if not kinds:
        raise report.error("the JSON holds no list of records")
    commonest = kinds.most_common(1)[0][0]
    # Calls and puts, or expiries, often come as several lists of like records.
    alike = [
        ([dict(_scalars(item)) for item in items], around)
        for items, around in lists
        if 2 * len((first := dict(_scalars(items[0]))).keys() & commonest) > len(first)
    ]
    own = list(dict.fromkeys(key for items, _ in alike for item in items for key in item))
    inherited = list(dict.fromkeys(key for _, around in alike for key in around))
    count = sum(len(items) for items, _ in alike)
    check_size(count, count * (len(own) + len(inherited)), report)
    rows = [own + inherited]
    for items, around in alike:
        shared = [as_text(around.get(key)) for key in inherited]
        rows += [[as_text(item.get(key)) for key in own] + shared for item in items]
    return tabulate(enumerate(rows), "typed")
