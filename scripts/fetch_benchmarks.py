"""Download the public benchmark files that data/published.csv lists, of the suites that need no conversion.

python scripts/fetch_benchmarks.py [SUITE ...]
HFSOLVE_BENCHMARKS=benchmarks scripts/test
"""

from __future__ import annotations

import argparse
import csv
import gzip
import sys
import tarfile
import urllib.request
from pathlib import Path, PurePosixPath

TABLE = Path(__file__).resolve().parent.parent / "data" / "published.csv"
REPOSITORIES = {
    "sdplib": "vsdp/SDPLIB",
    "netlib": "coin-or-tools/Data-Netlib",
    "cblib": "oxfordcontrol/ClarabelBenchmarks",
    "mps": "ERGO-Code/HiGHS",
    "cbf": "jump-dev/Pajarito.jl",
    "qp": "YimingYAN/QP-Test-Problems",
    "exp": "oxfordcontrol/ClarabelBenchmarks",
}
SOURCE = "https://github.com/{repository}/archive/{revision}.tar.gz"
# Pajarito.jl has since removed its CBF files.
REVISIONS = {"cbf": "v0.7.0"}


def _key(name: str) -> str:
    """Copies differ in compression, in letter case, and in dashes for underscores."""
    return PurePosixPath(name).name.removesuffix(".gz").replace("-", "_").lower()


def listed_files(suite: str) -> list[str]:
    lines = [line for line in TABLE.read_text().splitlines() if not line.startswith("#")]
    return [row["file"] for row in csv.DictReader(lines) if row["file"].startswith(f"{suite}/")]


def fetch(suite: str, source: str, folder: Path) -> list[str]:
    """Returns the files that are still missing. Only listed names are written, whatever paths the archive holds."""
    missing = {_key(file): file for file in listed_files(suite) if not (folder / file).exists()}
    if not missing:
        return []
    (folder / suite).mkdir(parents=True, exist_ok=True)
    url = source.format(repository=REPOSITORIES[suite], suite=suite, revision=REVISIONS.get(suite, "HEAD"))
    with urllib.request.urlopen(url, timeout=60) as response, tarfile.open(fileobj=response, mode="r|*") as archive:
        for member in archive:
            if not member.isfile() or _key(member.name) not in missing or not (stream := archive.extractfile(member)):
                continue
            target = folder / missing.pop(_key(member.name))
            content = stream.read()
            if member.name.endswith(".gz") != (target.suffix == ".gz"):
                content = gzip.compress(content) if target.suffix == ".gz" else gzip.decompress(content)
            partial = target.with_name(target.name + ".part")
            partial.write_bytes(content)
            partial.replace(target)
    return sorted(missing.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(REPOSITORIES)}; all by default")
    parser.add_argument("--to", type=Path, default=Path("benchmarks"), help="the folder to fill")
    parser.add_argument("--source", default=SOURCE, help="a tar file's URL, with {repository}, {revision}, {suite}")
    options = parser.parse_args()
    complete = True
    if unknown := set(options.suites) - set(REPOSITORIES):
        parser.error(f"there is no suite {min(unknown)!r}")
    for suite in options.suites or REPOSITORIES:
        try:
            missing = fetch(suite, options.source, options.to)
            problem = f"the archive lacks {', '.join(missing)}" if missing else ""
        except (OSError, EOFError, ValueError, tarfile.TarError) as error:
            problem = f"the download failed: {error}"
        print(f"{suite}: {problem or 'complete'}", file=sys.stderr if problem else sys.stdout)
        complete &= not problem
    return 0 if complete else 1


if __name__ == "__main__":
    sys.exit(main())
