"""Pieces of HTML. Every text that enters is escaped here."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Mapping
from html import escape
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import pandas as pd

MOST_ROWS = 200
# In this order, each uses only those before it.
_SCRIPTS = ("elements", "measures", "colours", "chart", "map", "table", "downloads", "atlas")
_HEADINGS = {"mean": "Mean", "sd": "SD", "q0.025": "2.5%", "q0.5": "Median", "q0.975": "97.5%"}


def section(title: str, *parts: str) -> str:
    """Nothing, if there is nothing to put in it."""
    return f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>" if any(parts) else ""


def subsection(title: str, content: str) -> str:
    return f"<h3>{escape(title)}</h3>{content}" if content else ""


def side_by_side(*sections: str) -> str:
    return f'<div class="pair">{"".join(sections)}</div>'


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def bullets(lines: Iterable[str], name: str) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(lines))
    return f'<ul id="{name}">{items}</ul>' if items else ""


def glossary(terms: Mapping[str, str]) -> str:
    entries = (f"<div><dt>{escape(term)}</dt><dd>{escape(text)}</dd></div>" for term, text in terms.items())
    return f'<dl class="glossary">{"".join(entries)}</dl>'


def figures(pictures: Iterable[str], kind: str = "figures") -> str:
    joined = "".join(pictures)
    return f'<div class="{kind}">{joined}</div>' if joined else ""


def aside(text: str) -> str:
    return f"<figure><figcaption>{escape(text)}</figcaption></figure>"


def facts(lines: Mapping[str, str]) -> str:
    rows = (f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in lines.items())
    return f"<dl>{''.join(rows)}</dl>"


def _number(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:,.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}"


def _grid(title: str, frame: pd.DataFrame, show: Callable[[Any], str], kind: str) -> str:
    head = "".join(f'<th scope="col">{escape(_HEADINGS.get(name, str(name)))}</th>' for name in frame.columns)
    rows = (
        f'<tr><th scope="row">{escape(str(name))}</th>{"".join(f"<td>{escape(show(own))}</td>" for own in values)}</tr>'
        for name, *values in frame.itertuples()
    )
    return subsection(
        title,
        f'<div class="scroll {kind}"><table><thead><tr><td></td>{head}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>",
    )


def table(title: str, frame: pd.DataFrame) -> str:
    title += f" (the first {MOST_ROWS} of {len(frame):,})" if len(frame) > MOST_ROWS else ""
    return "" if frame.empty else _grid(title, frame.head(MOST_ROWS), _number, "estimates")


def account(frame: pd.DataFrame | None) -> str:
    def count(value: Any) -> str:
        return value if isinstance(value, str) else "–" if pd.isna(value) else f"{value:,.15g}"

    if frame is None or frame.empty:
        return ""
    title = f"{'Cases' if 'cases' in frame else 'Rows'} read, used and left out"
    return _grid(title, frame.rename(columns=str.capitalize), count, "account")


def verdict(check: Any) -> str:
    """The findings of `fit.check()`, open where one of them is a doubt."""
    doubts = sum(not finding.ok for finding in check.findings)
    headline = "The checks of the computation passed" if check.ok else f"Read with care: {doubts} of the checks failed"
    items = (
        f"<li><b>{'✓' if finding.ok else '✗'} {escape(finding.topic)}.</b> {escape(finding.evidence)} "
        f"{'' if finding.ok else escape(finding.advice or '')}</li>"
        for finding in sorted(check.findings, key=lambda finding: finding.ok)
    )
    state = 'class="box good"' if check.ok else 'class="box bad" open'
    return f'<details id="verdict" {state}><summary>{headline}</summary><ul>{"".join(items)}</ul></details>'


def warnings(lines: Iterable[str]) -> str:
    items = bullets(lines, "warnings")
    return f'<section class="box bad"><h2>Read this before you use the results</h2>{items}</section>' if items else ""


def notes(lines: Iterable[str]) -> str:
    return subsection("Notes on the data and the fit", bullets(lines, "notes"))


def explorer(title: str, data: str) -> str:
    """The script builds the map and the table from the data."""
    return section(
        title,
        f'<div class="atlas"><script type="application/json">{data}</script>',
        "<noscript>The map and the table of areas need JavaScript.</noscript></div>",
    )


def page(title: str, scope: str, subtitle: str, parts: Iterable[str]) -> str:
    style = (files(__package__) / "report.css").read_text("utf-8")
    sources = ((files(__package__) / "scripts" / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    script = "\n".join(['"use strict";', *sources])
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser itself then refuses any request, and any script but this one.
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{style}</style></head>
<body><main><header><h1>{escape(title)}</h1>
<p class="scope">{escape(scope)}</p>{paragraphs(filter(None, [subtitle]))}</header>
{"".join(parts)}
<footer>Made with pyinla-lite {version("pyinla-lite")}. Intervals are 95% intervals.</footer></main>
<script>{script}</script></body></html>
"""
