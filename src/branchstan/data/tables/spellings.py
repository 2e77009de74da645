"""The ways in which one tag's code may be written."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from branchstan.data.tables.labels import without_zeros

_HEX_PIT = re.compile(r"([0-9a-f]{3})\.([0-9a-f]{10})")
_DECIMAL_PIT = re.compile(r"(\d{3,4})[._ ](\d{12,16})")
# Thelma's names for Innovasea's code spaces.
_PROTOCOLS = {"r64k": "a69-1303", "s256": "a69-1105", "r256": "a69-1008"}
_PROTOCOL = re.compile(rf"^({'|'.join(_PROTOCOLS)})(?:-69khz)?(?=-\d+$)")


def plain_code(code: str) -> str:
    """Without letter case or leading zeros, and for a PIT tag in decimal."""
    code = code.casefold()
    if match := _HEX_PIT.fullmatch(code):
        code = f"{int(match[1], 16)}{int(match[2], 16):012}"
    elif match := _DECIMAL_PIT.fullmatch(code):
        code = f"{int(match[1])}{int(match[2]):012}"
    elif code[:4] in _PROTOCOLS:
        return _PROTOCOL.sub(lambda match: _PROTOCOLS[match[1]], code)
    return without_zeros(code)


def code_twins(codes: Sequence[str] | np.ndarray) -> list[list[int]]:
    """The positions of codes that are one in their plain form but not as written, in sets."""
    texts = pc.utf8_lower(pa.array(codes, pa.string()))
    shapes = (_HEX_PIT.pattern, _DECIMAL_PIT.pattern, r"\d+(\.0)?", f"({'|'.join(_PROTOCOLS)}).*")
    is_hex, is_decimal, is_number, is_thelma = (
        pc.any(pc.match_substring_regex(texts, f"^{shape}$")).as_py() for shape in shapes
    )
    # Most lists are cleared here, without a look at each code.
    if not (is_decimal or is_thelma or (is_hex and is_number)):
        bare = pc.replace_substring_regex(texts, r"^0+|\.0$", "") if is_number else texts
        if len(bare.unique()) == len(bare):
            return []
    alike = defaultdict(list)
    for position, code in enumerate(codes):
        alike[plain_code(code)].append(position)
    return [found for found in alike.values() if len({codes[at] for at in found}) > 1]


def difference(one: str, other: str) -> str:
    """In what two spellings of a code differ."""
    if one.casefold() == other.casefold():
        return "letter case"
    return "leading zeros" if one.lstrip("0") == other.lstrip("0") else "notation"
