"""Reads YAML with the place and the spelling of every value, within limits."""

import re
from pathlib import Path
from typing import Any

import yaml

from ...errors import InputError
from ...io.formats.source import as_utf8, read_bytes
from .scalars import Unquoted

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1 << 20, 32, 100_000

Key = tuple[str | int, ...]


class _Loader(yaml.BaseLoader):
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise yaml.MarkedYAMLError(
                problem=f"nested deeper than the limit of {MAX_DEPTH}", problem_mark=self.get_mark()
            )
        tag = getattr(self.peek_event(), "tag", None)
        node: Any = super().compose_node(parent, index)
        if tag in ("!", "tag:yaml.org,2002:str") and isinstance(node, yaml.ScalarNode):
            node.style = '"'  # the tag says what quotes would
        self.depth -= 1
        return node


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Key, int] = {}
        self._values = 0
        try:
            data = read_bytes(path)
            if len(data) > MAX_BYTES:
                raise InputError(f"it has {len(data):,} bytes; a config may have {MAX_BYTES:,}")
            text = as_utf8(data, None, path.name, remedy="save it as UTF-8")[0].decode()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        text = re.sub(r"(?s)\A\s*?```\w*(\s.*)```\s*\Z", r"\1", text)  # pasted with its code fence
        # YAML refuses tabs and no-break spaces around a line's content, where editors leave them.
        self._typed = text = re.sub(r"(?m)[ \t\u00a0]+$", "", text)
        text = re.sub(r"(?m)^[ \u00a0]+|(?<=[:,-])[\t\u00a0]+", lambda gap: " " * len(gap[0]), text)
        self._parsed = text
        try:
            root = yaml.compose(text, _Loader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = "; indent with spaces" if "\\t" in str(error.problem) else ""
            raise InputError(f"{path}, line {line}: invalid YAML: {error.problem}{hint}") from None
        except yaml.YAMLError as error:
            raise InputError(f"{path}: invalid YAML: {str(error).splitlines()[0]}") from None
        self.data = None if root is None else self._build(root, ())

    def error(self, key: Key, message: str) -> InputError:
        """Return an error that names the key's place, or its nearest parent's."""
        known = tuple(key)
        while known and known not in self._lines:
            known = known[:-1]
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
        where = f" ({name.lstrip('.')[:80]})" if name else ""
        return InputError(f"{self.path}, line {self._lines.get(known, 1)}{where}: {message}")

    def resolve(self, name: str | Path) -> Path:
        """Return a path that the file names, which may be relative to it or typed on Windows."""
        folder = self.path.resolve().parent
        path = folder / Path(name).expanduser()
        windows_form = folder / Path(str(name).replace("\\", "/")).expanduser()
        return windows_form if not path.exists() and windows_form.exists() else path

    def _build(self, node: yaml.Node, key: Key) -> Any:
        self._lines.setdefault(key, node.start_mark.line + 1)
        self._values += 1
        if self._values > MAX_VALUES or len(key) > MAX_DEPTH:
            raise self.error(
                key[:1],
                f"aliases expand past the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels",
            )
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*key, k)) for k, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        return self._scalar(node)

    def _scalar(self, node: Any) -> str | None:
        text = node.value
        start = self._parsed.find(text, node.start_mark.index, node.end_mark.index)
        if start >= 0:  # with any tabs and no-break spaces that were hidden from the parser
            text = self._typed[start : start + len(text)]
        if node.style is not None:
            return text
        return Unquoted(text) if text else None

    def _mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if not isinstance(name, str):
                raise self.error(key, "a key must be plain text")
            if name in own:
                raise self.error((*key, name), f"the key comes again on line {line}; keep one")
            self._lines[(*key, name)] = line
            value = self._build(value_node, (*key, name))
            if name_node.style and isinstance(value, Unquoted) and value == "null":
                value = None  # a quoted key is JSON's, where text would be quoted too
            if name != "<<":
                own[name] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.error((*key, name), "only a mapping can be merged")
                merged = source | merged
        return merged | own
