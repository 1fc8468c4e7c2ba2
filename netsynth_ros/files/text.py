"""Read text, YAML and JSON files, allowing for the ways in which tools and people write them.

Anything ambiguous, such as a key that is given twice, raises an InputError of one line.
"""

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
_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotUnicode(InputError):
    """The file cannot be decoded as Unicode. It is probably in a legacy code page."""


def as_path(path: AnyPath) -> Path:
    """Convert to a Path, expanding a leading ~."""
    if "\0" in os.fspath(path):
        raise InputError(f"{path!r} is not a file name")
    return Path(os.path.expanduser(path))


def resolve_path(path: AnyPath, folder: Path) -> Path:
    """Join the path to the folder. If no such file exists, treat backslashes as separators."""
    as_written = folder / as_path(path)
    return as_written if os.path.exists(as_written) else folder / os.fspath(path).replace("\\", "/")


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Re-raise any InputError or OSError from the block as an InputError that names this file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def read_text(path: Path, *, comments: bool = False, encoding: str = "") -> str:
    """Read a text file, converting all line ends to newlines.

    Args:
        path: The file.
        comments: Whether to tolerate bytes that are not UTF-8 inside # comments.
        encoding: The encoding to use. By default UTF-8, UTF-16 or UTF-32 is detected.

    Raises:
        NotUnicode: The file cannot be decoded.
        InputError: The file is empty, binary or too large.
    """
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
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # With no byte-order mark, a zero byte in the first character reveals UTF-16 and its order.
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _readable_comment(comment: re.Match[bytes]) -> bytes:
    return comment[0].decode(errors="replace").encode()


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses duplicate keys and reads plain scalars much as YAML 1.2 does.

    PyYAML follows YAML 1.1, in which 5e-2 is text, 010 is 8 and 1:30 is 90.
    """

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


class _TextLoader(_Loader):
    """A loader for which every plain scalar is text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]


def parse_yaml(text: str, as_text: bool = False) -> Any:
    """Parse text that holds one YAML document, or return None if it holds none.

    With `as_text`, no value is taken for a number, a switch or null.
    """
    text = re.sub(r"\A%YAML:[0-9.]+", "", text)  # OpenCV's malformed directive
    # PyYAML refuses tabs after a colon or a comma, and would keep non-breaking spaces as text.
    text = re.sub(r"(?m)(?<=[:,])[\t\xa0][ \t\xa0]*|[ \t\xa0]+(?=#|$)", " ", text)
    try:
        loaded = yaml.load_all(text, _TextLoader if as_text else _Loader)
        documents = [document for document in loaded if document is not None]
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
    """Parse JSON, allowing comments and trailing commas but refusing duplicate keys."""
    try:
        try:
            return json.loads(text, object_pairs_hook=_unique_keys)
        except json.JSONDecodeError:
            return json.loads(
                _without_comments_and_trailing_commas(text), object_pairs_hook=_unique_keys
            )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None


def _without_comments_and_trailing_commas(text: str) -> str:
    """Replace comments and trailing commas with spaces, so that errors keep their positions."""

    def blank(match: re.Match[str]) -> str:
        # Group 1 is a string literal, which is matched only so that its contents are left alone.
        return match[1] or re.sub(r"[^\n]", " ", match[0])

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
