"""Labels of assets, stocks and currencies: reading them, matching them and naming them."""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from seawall._errors import InputError

Labels = tuple[Hashable, ...]


def listing(labels: Iterable[Hashable]) -> str:
    names = [repr(label) for label in labels]
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def suggestion(label: Hashable, known: Iterable[Hashable]) -> str:
    """The end of a message about an unknown label, if a known one is spelt much like it."""
    close = difflib.get_close_matches(str(label), list(map(str, known)), 1)
    return f"; did you mean {close[0]!r}?" if close else ""


def unique_labels(labels: Any, name: str) -> Labels:
    result = tuple(labels.tolist() if hasattr(labels, "tolist") else labels)
    if len(set(result)) < len(result):
        repeated = [label for label, count in Counter(result).items() if count > 1]
        raise InputError(f"{name} repeats the label {listing(repeated)}")
    return result


def column_labels(value: Any, name: str) -> Labels | None:
    """The column names of a pandas or polars frame."""
    columns = getattr(value, "columns", None)
    return None if columns is None else unique_labels(columns, name)


def entry_labels(value: Any, name: str) -> Labels | None:
    """The keys of a dict or a Series."""
    labeled = isinstance(value, Mapping) or (hasattr(value, "iloc") and value.ndim == 1)
    return unique_labels(value.keys(), name) if labeled else None


def unknown_label(label: Any, known: Labels, name: str) -> InputError:
    hint = suggestion(label, known) if isinstance(label, str) else ""
    return InputError(f"{name} names {label!r}, which is not one of {listing(known)}{hint}")


def label_order(found: Any, wanted: Labels, name: str) -> list[int]:
    """The place in `found` of each wanted label. The two must hold the same labels."""
    places = {label: place for place, label in enumerate(unique_labels(found, name))}
    known = set(wanted)
    if unknown := [label for label in places if label not in known]:
        raise unknown_label(unknown[0], wanted, name)
    if missing := [label for label in wanted if label not in places]:
        raise InputError(f"{name} has no entry for {listing(missing)}")
    return [places[label] for label in wanted]
