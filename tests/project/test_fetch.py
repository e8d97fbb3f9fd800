import gzip
import io
import tarfile

from helpers import DATA, script


def test_fetching_from_a_local_archive(tmp_path):
    listed = [
        line.split(",")[0] for line in (DATA / "published.csv").read_text().splitlines() if line.startswith("netlib/")
    ]

    def publish(names):
        with tarfile.open(tmp_path / "netlib.tar.gz", "w:gz") as archive:
            for name in names:
                (member := tarfile.TarInfo(f"../top/{name.removesuffix('.gz')}")).size = 4
                archive.addfile(member, io.BytesIO(b"text"))

    def fetch(suite):
        return script(
            "fetch_benchmarks.py", suite, "--to", tmp_path / "got", "--source", f"{tmp_path.as_uri()}/{{suite}}.tar.gz"
        )

    publish([*listed[1:], "unlisted.mps"])
    incomplete = fetch("netlib")
    assert (incomplete.returncode, incomplete.stderr) == (1, f"netlib: the archive lacks {listed[0]}\n")
    publish(listed[:1])
    assert fetch("netlib").returncode == 0
    assert sorted(str(path.relative_to(tmp_path / "got")) for path in tmp_path.glob("got/*/*")) == sorted(listed)
    assert gzip.decompress((tmp_path / "got" / listed[0]).read_bytes()) == b"text"
    assert "the download failed" in fetch("sdplib").stderr
