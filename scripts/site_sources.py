"""A hook of mkdocs. It gives each file that the manual links to in the repository a page.

In plain Markdown such a link leads to the file itself. The site has only what is in docs/, so there
it leads to that page, and to the function if the link's text names one.
"""

import ast
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"\[([^\]]*)\]\(\.\./([^)#]+)\)")


def on_files(files: Any, config: Any) -> None:
    pages = (each.content_string for each in files.documentation_pages())
    for name in sorted({link[2] for page in pages for link in _LINK.finditer(page)}):
        path = ROOT / name
        parts = map(_listing, sorted(path.iterdir()) if path.is_dir() else [path])
        page = "\n".join([f"# {name}", *parts])
        files.append(File.generated(config, _page_of(name), content=page))


def on_page_markdown(markdown: str, **_: Any) -> str:
    def moved(link: re.Match[str]) -> str:
        text, name = link.groups()
        anchor = f"#{text.strip('`')}" if text.strip("`") in _definitions(ROOT / name) else ""
        return f"[{text}]({_page_of(name)}{anchor})"

    return _LINK.sub(moved, markdown)


def _page_of(name: str) -> str:
    return f"source/{name.strip('/').replace('/', '.')}.md"


def _definitions(path: Path) -> dict[str, int]:
    """The line, from 0, at which each function, class and method of a Python file begins."""
    found = {}
    for node in ast.parse(path.read_text("utf-8")).body if path.suffix == ".py" else ():
        methods = node.body if isinstance(node, ast.ClassDef) else []
        for each in [node, *methods]:
            if isinstance(each, ast.FunctionDef | ast.ClassDef):
                name = each.name if each is node else f"{node.name}.{each.name}"
                found[name] = min(o.lineno for o in [each, *each.decorator_list]) - 1
    return found


def _listing(path: Path) -> str:
    """The file in blocks of code, with an anchor before each definition."""
    lines = path.read_text("utf-8").splitlines()
    starts = {0: path.name} | {line: name for name, line in _definitions(path).items()}
    language = {".py": "python", ".yaml": "yaml"}.get(path.suffix, "text")
    blocks = [f"## {path.name}"]
    for (start, name), end in zip(starts.items(), [*list(starts)[1:], len(lines)], strict=True):
        code = "\n".join(lines[start:end]).rstrip()
        blocks.append(f"[](){{#{name}}}\n\n````{language}\n{code}\n````")
    return "\n\n".join(blocks)
