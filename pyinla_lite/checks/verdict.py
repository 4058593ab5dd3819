"""What `fit.check()` returns."""

import textwrap
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One piece of evidence. `advice` says what to do, and may be empty where all is well."""

    topic: str
    ok: bool
    evidence: str
    advice: str = ""


@dataclass(frozen=True)
class Verdict:
    """The findings on a fit. Print it to read them; `ok` is true if none is a problem."""

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        return all(finding.ok for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        topics = ", ".join(dict.fromkeys(finding.topic.lower() for finding in self.findings if not finding.ok))
        lines = ["No problem was found with this fit." if self.ok else f"Take care with this fit: see {topics}."]
        for finding in self.findings:
            text = f"{finding.topic}: {finding.evidence} {finding.advice}".rstrip()
            mark = "  ok       " if finding.ok else "  PROBLEM  "
            lines.append(textwrap.fill(text, 100, initial_indent=mark, subsequent_indent=" " * len(mark)))
        return "\n".join(lines)
