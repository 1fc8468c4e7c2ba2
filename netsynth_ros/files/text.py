"""Text files as tools and people write them: decoding, YAML and JSON."""

from __future__ import annotations

import codecs
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar

import yaml

from netsynth_ros.model.errors import InputError

AnyPath = str | os.PathLike[str]

_MAX_MEGABYTES = 1024
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotUnicode(InputError):
    """The text is in some other encoding, or is no text."""


def as_path(path: AnyPath) -> Path:
    """The path with a leading ~ expanded."""
    if "\0" in os.fspath(path):
        raise InputError(f"{path!r} is not a file name")
    return Path(os.path.expanduser(path))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with this file into one InputError that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def read_text(path: Path, *, comments: bool = False, encoding: str = "") -> str:
    """The file's text with plain line ends. With `comments`, # lines may be in any code page."""
    with path.open("rb") as stream:
        chunks = list(islice(iter(lambda: stream.read(2**20), b""), _MAX_MEGABYTES + 1))
    if len(chunks) > _MAX_MEGABYTES:
        raise InputError(f"the file is larger than {_MAX_MEGABYTES} MB")
    data = b"".join(chunks)
    encoding = encoding or _encoding_of(data)
    if comments and encoding == "utf-8":
        data = re.sub(rb"(?m)(?:^|(?<=\s))#[^\r\n]*", _readable_comment, data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if b"\0" in data[:1024] and encoding == "utf-8":
            raise InputError("this is a binary file, not text") from None
        raise NotUnicode(
            f"line {line} is not {encoding.upper()} text; save the file as UTF-8"
        ) from None
    text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\0\x1a")
    if not text.strip():
        raise InputError("the file is empty")
    return text


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, the zero byte of the first character tells UTF-16 and its byte order.
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _readable_comment(comment: re.Match[bytes]) -> bytes:
    return comment[0].decode(errors="replace").encode()


class _Loader(yaml.SafeLoader):
    """Plain scalars by YAML 1.2, where 5e-2 is a number and 010 or 1:30 is not 8 or 90."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"line {line}: {key.value!r} is given twice; keep one")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": r"~|null|",
    "bool": r"true|false",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=e))(e[-+]?[0-9]+)?|[-+]?\.inf|\.nan",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_tag}", re.compile(rf"(?:{_pattern})\Z", re.IGNORECASE), None
    )


def parse_yaml(text: str) -> Any:
    """The one YAML document in the text."""
    text = re.sub(r"\A%YAML:[0-9.]+", "", text)  # OpenCV's malformed directive
    text = re.sub(r"(?m)(?<=[:,])[\t\xa0][ \t\xa0]*|[ \t\xa0]+(?=#|$)", " ", text)
    try:
        documents = [found for found in yaml.load_all(text, _Loader) if found is not None]
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if r"'\t'" in str(error.problem) else ""
        raise InputError(f"{line}not valid YAML: {error.problem}{hint}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError(f"there are {len(documents)} YAML documents; keep one")
    return documents[0] if documents else None


def parse_json(text: str) -> Any:
    """The JSON value in the text. Comments, and a comma after the last item, are let through."""
    try:
        try:
            return json.loads(text, object_pairs_hook=_unique_keys)
        except json.JSONDecodeError:
            return json.loads(_without_hand_edits(text), object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None


def _without_hand_edits(text: str) -> str:
    """Blank out comments and trailing commas, keeping every line and column number."""

    def blank(found: re.Match[str]) -> str:
        return found[1] or re.sub(r"[^\n]", " ", found[0])

    for extra in (r"//[^\n]*|/\*[\s\S]*?\*/|\xa0", r",(?=\s*[\]}])"):
        text = re.sub(rf'("(?:[^"\\\n]|\\.)*")|{extra}', blank, text)
    return text


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(values := dict(pairs)) == len(pairs):
        return values
    values = {}
    for key, value in pairs:
        if key in values:
            raise InputError(f"{key!r} is given twice, as {values[key]!r:.30} and {value!r:.30}")
        values[key] = value
    return values
