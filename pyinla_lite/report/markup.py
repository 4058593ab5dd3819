"""Pieces of HTML. Every text that enters is escaped here."""

import base64
import hashlib
from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import pandas as pd

from pyinla_lite.report.atlas import Atlas

MOST_ROWS = 200
_HEADINGS = {"mean": "Mean", "sd": "SD", "q0.025": "2.5%", "q0.5": "Median", "q0.975": "97.5%"}


def section(title: str, *parts: str) -> str:
    """Nothing, if there is nothing to put in it."""
    return f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>" if any(parts) else ""


def figures(pictures: Iterable[str]) -> str:
    joined = "".join(pictures)
    return f'<div class="figures">{joined}</div>' if joined else ""


def aside(text: str) -> str:
    return f"<figure><figcaption>{escape(text)}</figcaption></figure>"


def facts(lines: Mapping[str, str]) -> str:
    rows = (f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in lines.items())
    return f"<dl>{''.join(rows)}</dl>"


def _number(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:,.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}"


def table(title: str, frame: pd.DataFrame) -> str:
    if frame.empty:
        return ""
    head = "".join(f'<th scope="col">{escape(_HEADINGS.get(name, str(name)))}</th>' for name in frame.columns)
    rows = (
        f'<tr><th scope="row">{escape(str(name))}</th>{"".join(f"<td>{_number(value)}</td>" for value in values)}</tr>'
        for name, *values in frame.head(MOST_ROWS).itertuples()
    )
    title += f" (the first {MOST_ROWS} of {len(frame):,})" if len(frame) > MOST_ROWS else ""
    return (
        f'<h3>{escape(title)}</h3><div class="scroll"><table><thead><tr><th></th>{head}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )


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


def notes(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    start = '<details id="notes" class="box note" open><summary>Notes on the data and the fit</summary>'
    return f"{start}<ul>{items}</ul></details>" if items else ""


def explorer(atlas: Atlas) -> str:
    """The script builds the map and the table from the data."""
    return section(
        atlas.title,
        f'<div class="atlas"><script type="application/json">{atlas.as_json()}</script>',
        "<noscript>The map and the table of areas need JavaScript.</noscript></div>",
    )


def page(title: str, subtitle: str, parts: Iterable[str]) -> str:
    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("report.css", "atlas.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser itself then refuses any request, and any script but this one.
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{style}</style></head>
<body><main><header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>
{"".join(parts)}
<footer>Made with pyinla-lite {version("pyinla-lite")}. Intervals are 95% intervals.</footer></main>
<script>{script}</script></body></html>
"""
