"""Set our figures beside published ones, exact posteriors and simulated truths. The status is 1 after a miss."""

import argparse
import traceback
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from validation.comparison import Comparison
from validation.printing import lines, verdict
from validation.studies import STUDIES, sources


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:22} {own.title}{' (long)' * own.long}" for name, own in STUDIES.items())
    parser = argparse.ArgumentParser(
        "python -m validation",
        description=__doc__,
        epilog=f"studies:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="by default, all but the long ones")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the public data; by default, only what PyPI ships")
    parser.add_argument("--reference", type=Path, metavar="DIR", help="exact posteriors; by default beside --data")
    parser.add_argument("--full", action="store_true", help="run the long studies too")
    return parser


def _run(name: str, data: Path | None, reference: Path | None) -> list[Comparison]:
    options = {"reference": reference} if name == "exact_posteriors" else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        rows = STUDIES[name].runner(name)(data, **options)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"Warning: {message}")
    return rows


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.studies if name not in STUDIES]:
        parser.error(f"no such study: {', '.join(unknown)}. Choose from {', '.join(STUDIES)}.")
    for flag, folder, file in (
        ("--data", options.data, "published.json"),
        ("--reference", options.reference, "cases.json"),
    ):
        if folder is not None and not (folder / file).is_file():
            parser.error(f"{flag} needs a folder that holds {file}, and {folder} does not.")
    counts: Counter[str] = Counter()
    failed, skipped = [], []
    for name in options.studies or [name for name, own in STUDIES.items() if options.full or not own.long]:
        print(f"\n== {name}: {STUDIES[name].title}")
        print(*(f"Data: {line}" for line in sources(STUDIES[name], options.data)), sep="\n", flush=True)
        try:
            rows = _run(name, options.data, options.reference)
        except Exception:
            # One broken study must not hide the results of the others.
            traceback.print_exc()
            failed.append(name)
            continue
        print(*lines(rows) or ["Skipped: it needs --data."], sep="\n", flush=True)
        counts.update(map(verdict, rows))
        if not rows:
            skipped.append(name)
        if "MISS" in map(verdict, rows):
            failed.append(name)
    print(f"\n{counts['ok']} agree, {counts['known miss']} known misses, {counts['MISS']} other misses.")
    if skipped:
        print(f"Skipped without --data: {', '.join(skipped)}")
    # A study that was asked for by name, and checked nothing, has not passed.
    if failed := failed + [name for name in skipped if options.studies]:
        print(f"Failed: {', '.join(failed)}")
    return int(bool(failed))
