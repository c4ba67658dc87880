"""JSON that every parser reads: it has no NaN, no Infinity and no lone surrogate."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from signwise.io.labels import storable

# Priorities are single precision, so as a threshold this selects the same pairs as infinity.
_LARGEST = float(np.finfo(np.float32).max)


def json_text(content: Mapping[str, Any]) -> str:
    """`content` as indented JSON. NaN becomes null, and infinity the largest float32."""
    return json.dumps(_valid(content), indent=2, allow_nan=False)


def _valid(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_valid(key): _valid(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_valid, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else math.copysign(_LARGEST, value)
    return storable(value) if isinstance(value, str) else value
