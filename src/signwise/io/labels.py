"""Labels as text, and matching what a user typed against what a file holds."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Context, Decimal
from typing import Any

import numpy as np
import pandas as pd

from signwise.runtime.messages import InputError, listing, nearest

# No leading zeros and no bare exponent: '007' and the well '1E3' are names.
_PLAIN_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)(e[-+]\d{1,3})?", re.I | re.ASCII)
_PADDED = re.compile(r"[1-9]\d*\.\d*[1-9]0+", re.ASCII)
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff"))


def as_list(value: Any) -> list[Any]:
    """The values of a repeatable option, which in Python may be given bare."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | np.ndarray | pd.Index) else [value]


def as_text(value: Any) -> str:
    """One spelling for a stored value: the dose 10.0 is '10', whatever its type."""
    if isinstance(value, bytes):
        try:
            return value.decode("utf-8")
        except UnicodeDecodeError:  # Replacing the bytes could give two labels one spelling.
            return value.decode("cp1252", errors="backslashreplace")
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return str(value + 0).removesuffix(".0")
    return str(value)


def storable(text: str) -> str:
    """Text that UTF-8 and HDF5 can hold: a NUL, or a file name's odd byte, is written as \\xe9."""
    if text.isascii() and "\0" not in text:
        return text
    return _UNSTORABLE.sub(lambda found: f"\\x{ord(found[0]) & 0xFF:02x}", text)


def with_gaps(values: np.ndarray, missing: np.ndarray) -> pd.Series:
    """A column with these values missing. Integers become floats, unless that would round them."""
    column = pd.Series(values)
    if values.dtype.kind in "iu" and np.abs(values.astype(float)).max(initial=0) >= 2**53:
        column = column.astype(object)
    return column.mask(np.asarray(missing, bool))


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A table with its row labels as columns, unless they are a range of numbers without a name."""
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return frame
    return frame.reset_index(allow_duplicates=True)


def as_labels(column: Any) -> pd.Categorical:
    """A column as text categories, with code -1 where the label is missing or blank."""
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        column = pd.Categorical(column)
        codes, values = column.codes, column.categories
    else:
        codes, values = pd.factorize(pd.Series(column))
    texts = [as_text(value) for value in values.to_numpy()]
    return relabel(codes, [text if text.strip() else None for text in texts])


def relabel(codes: np.ndarray, texts: Sequence[str | None]) -> pd.Categorical:
    """Give code i the label texts[i]. Equal labels merge, and None is missing."""
    merged, names = pd.factorize(np.array([*texts, None], dtype=object))
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], pd.Index(names, dtype=object))


def label_texts(labels: pd.Categorical) -> np.ndarray:
    """Each row's label, or '' where it is missing."""
    return np.array([*labels.categories, ""], object)[labels.codes]


def is_number(text: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(text) is not None


def match_key(value: Any) -> str:
    """What two spellings of one label share: ' 10.0' and '10', 'TRUE' and True."""
    text = as_text(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    text = text.strip()
    if is_number(text):
        return f"{Decimal(text).normalize(Context(prec=len(text))):f}"
    return text.lower() if text.lower() in ("true", "false") else text


def is_padded(text: str) -> bool:
    """Whether this is a number such as 1.10, which as a name is not the same as 1.1."""
    return text.endswith("0") and _PADDED.fullmatch(text) is not None


def spelling_key(value: Any) -> str:
    """`match_key`, except that 1.10 is not 1.1."""
    text = as_text(value).strip()
    return text if is_padded(text) else match_key(text)


def key_between(*sides: Iterable[str]) -> Callable[[str], str]:
    """The key that joins these lists of labels: 1.10 matches 1.1, unless one list has both."""
    twins: set[str] = set()
    for side in sides:
        spellings = set(side)
        if any(map(is_padded, spellings)):
            counts = Counter(map(match_key, set(map(spelling_key, spellings))))
            twins.update(key for key, count in counts.items() if count > 1)
    return lambda text: spelling_key(text) if (key := match_key(text)) in twins else key


def matching(wanted: Any, existing: Iterable[str]) -> list[int]:
    """Positions of the existing labels that `wanted` stands for."""
    labels, key = list(existing), match_key(wanted)
    found = [i for i, label in enumerate(labels) if match_key(label) == key]
    return [i for i in found if spelling_key(labels[i]) == spelling_key(wanted)] or found


def name_key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", match_key(name).casefold())


def lookup_column(name: str, existing: Sequence[str]) -> list[str]:
    """The column called `name`, or else those that differ from it only in case or spacing."""
    return [name] if name in existing else [c for c in existing if name_key(c) == name_key(name)]


def find_column(name: str, existing: Iterable[str], *, where: object, option: str) -> str:
    columns = list(existing)
    found = lookup_column(name, columns)
    if len(found) > 1:
        raise InputError(f"{where}: {option} {name!r} could mean {listing(found)}. Name one.")
    if not found:
        raise InputError(f"{where} has no column {name!r} for {option}. {nearest(name, columns)}")
    return found[0]


def natural_order(text: str) -> tuple[list[Any], str]:
    """A sort key under which 'rep2' comes before 'rep10'."""
    parts = re.split(r"([0-9]{1,18}(?:\.[0-9]{1,18})?)", text)
    return [float(part) if i % 2 else part for i, part in enumerate(parts)], text


def condition_id(labels: Sequence[str]) -> str:
    """One label as it is; several joined by '|', escaped so that no two conditions collide."""
    if len(labels) == 1:
        return labels[0]
    return "|".join(label.replace("\\", "\\\\").replace("|", "\\|") for label in labels)


def made_unique(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Add -1, -2, ... to the repeats of a name, as anndata does."""
    texts = list(names)
    used = set(reserved)
    taken = used | set(texts)
    repeats: dict[str, int] = {}
    unique = []
    for text in texts:
        name = text
        while name in used or (name != text and name in taken):
            repeats[text] = repeats.get(text, 0) + 1
            name = f"{text}-{repeats[text]}"
        used.add(name)
        unique.append(name)
    return unique
