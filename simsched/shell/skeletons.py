"""A line without its file names and numbers.

Parsing takes too long for each of 100,000 lines. But the lines of a long list have few skeletons, and what is found
in one line holds for all with its skeleton.
"""

import re
from collections.abc import Set

# Not the name of a variable, function, device or signal, an escape, or a short option.
_PLAIN_WORD = re.compile(r"(?<![\w$\\%{])(?<!\s-)(?!dev/|SIG)(\w[\w./]++)(?![+]?=|\(\))")
_PLAIN_LINE = re.compile(r"([\w./]{2,}+)(?: [\w./:,+@=-]++| (?:<|>>?)(?= (?!/dev/[tu])))*+")  # a program and arguments
_SAME_DIGITS = str.maketrans("023456789", "1" * 9)


def skeleton(line: str, significant: Set[str]) -> str:
    """The line with one stand-in for every number, and one for every word that is not among the significant."""
    if (plain := _PLAIN_LINE.fullmatch(line)) and plain[1] not in significant:
        return "xx"
    parts = _PLAIN_WORD.split(line)
    parts[1::2] = [word if word in significant or ".." in word else _stand_in(word) for word in parts[1::2]]
    return "".join(parts).translate(_SAME_DIGITS)


def _stand_in(word: str) -> str:
    return "11" if word.isdigit() else "xx"


def words_in(*texts: str) -> frozenset[str]:
    """The words that `skeleton` must keep for these names or patterns to be recognised."""
    return frozenset(word for text in texts for word in re.findall(r"(?<!\\)\w[\w./]+", text.replace("\\b", " ")))
