"""Reading text, JSON and YAML as editors and spreadsheets save them."""

import codecs
import json
from pathlib import Path
from typing import Any

import yaml

from demand_bids.errors import BadDataError, MissingInputError
from demand_bids.files.annex import is_unfetched
from demand_bids.log import log

MAX_SIDECAR_BYTES = 32 * 2**20

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def require_content(path: Path) -> None:
    """Raise unless ``path`` is a file whose content is here."""
    if is_unfetched(path):
        raise MissingInputError(
            f"{path} stands for content that is not here. In a DataLad dataset, fetch it with "
            "`datalad get`; in a container, mount the folder that a link points into."
        )
    if not path.is_file():
        raise MissingInputError(f"{path} does not exist or is not a file. Check the path.")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with Unix line ends."""
    require_content(path)
    try:
        size = path.stat().st_size
        if size > max_bytes:
            raise BadDataError(
                f"{path} holds {size / 2**20:,.0f} MB; the limit for such a file is "
                f"{max_bytes // 2**20} MB. Check that it is the right file."
            )
        content = path.read_bytes()
    except OSError as error:
        raise MissingInputError(
            f"Cannot read {path}: {error.strerror}. Check its permissions."
        ) from error
    try:
        text = _decode(content, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise BadDataError(f"{path} is not text in a known encoding. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decode(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # What Windows saves in western locales. Numbers and labels are ASCII in every code page.
        log.warning("%s is not UTF-8; its accented letters are read as Windows-1252.", path)
        return content.decode("cp1252", errors="replace")


def _unique(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping: dict[Any, Any] = {}
    for key, value in pairs:
        name = key.strip() if isinstance(key, str) else key
        if name in mapping and mapping[name] != value:
            raise ValueError(f"{name!r} is given twice with different values")
        mapping[name] = value
    return mapping


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in a file."""
    text = read_text(path, MAX_SIDECAR_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=_unique, strict=False)
    except (ValueError, RecursionError) as error:
        raise BadDataError(f"{path} is not valid JSON: {error}. Correct the file.") from error
    if not isinstance(content, dict):
        raise BadDataError(f"{path} must hold a JSON object in braces. Correct the file.")
    return content


class _TextLoader(yaml.BaseLoader):
    """Keeps every scalar as text: YAML 1.1 would read the label 010 as the number 8."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        return _unique(self.construct_pairs(node, deep=True))


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML file; its values are text, or lists and mappings of text."""
    text = read_text(path, 2**20).replace("\xa0", " ").expandtabs(2)
    try:
        content = yaml.load(text, _TextLoader)
    except (yaml.YAMLError, ValueError, TypeError, RecursionError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise BadDataError(f"{path} is not valid YAML: {cause}. Correct the file.") from error
    if content and not isinstance(content, dict):
        raise BadDataError(f"{path} must hold lines of the form `option: value`.")
    return content or {}


def find_key(mapping: dict[str, Any], key: str) -> Any:
    """The value under ``key`` in any letter case, or None."""
    if key in mapping:
        return mapping[key]
    return next((value for name, value in mapping.items() if name.lower() == key.lower()), None)


def encode_json(content: Any) -> str:
    """Strict JSON: arrays become lists, and NaN becomes null."""
    plain = json.loads(
        json.dumps(content, default=lambda array: array.tolist()), parse_constant=lambda _: None
    )
    return json.dumps(plain, indent=2) + "\n"
