"""Write docs/api.md from the docstrings of the public names: python docs/generate_api.py"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import wavedenoise

PAGE = Path(__file__).with_name("api.md")
_INTRODUCTION = """# API reference

These are all the public names of `wavedenoise`. [Python](python.md) is the guide to them.
`docs/generate_api.py` writes this page from their docstrings."""
_HEADING = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*?)(?: : (.*))?$((?:\n {4}.*)*)", re.MULTILINE)
_LISTS = "Parameters", "Attributes", "Returns", "Raises", "Warns"


def page() -> str:
    names = [name for name in wavedenoise.__all__ if not name.startswith("_")]
    # Functions come first, then results, then errors.
    names.sort(key=lambda name: (name[0].isupper(), name.endswith(("Error", "Warning"))))
    return "\n\n".join([_INTRODUCTION, *(part for name in names for part in _parts(name))]) + "\n"


def _parts(name: str) -> Iterator[str]:
    thing = getattr(wavedenoise, name)
    summary, *sections = _HEADING.split(inspect.cleandoc(thing.__doc__))
    yield f"## {name}"
    if inspect.isfunction(thing):
        yield f"`{name}{_signature(inspect.signature(thing))}`"
    yield summary.strip()
    for heading, body in zip(sections[::2], map(str.strip, sections[1::2]), strict=True):
        yield f"**{heading}**"
        if heading == "Examples":
            yield f"```text\n{body}\n```"
        elif heading in _LISTS:
            yield "\n".join(_item(*entry) for entry in _ENTRY.findall(body))
        else:
            yield re.sub(r"(?:\.\. )?(\[\d\])_?", r"\1", " ".join(body.split()))


def _signature(signature: inspect.Signature) -> inspect.Signature:
    """Drop the annotations, since the lists below give the types in words."""
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return inspect.Signature(bare)


def _item(names: str, kind: str, text: str) -> str:
    head = ", ".join(f"`{name}`" for name in names.split(", ")) + f" ({kind})" * bool(kind)
    return f"- {head}: {' '.join(text.split())}" if text else f"- {head}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
