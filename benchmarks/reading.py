"""How reading grows with the network, and how fast hostile files are refused.

    python benchmarks/reading.py

Each figure is for a whole `whichlink import` process under a 1 GB cap on its address space, less
what the same process takes for ten links.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

Links = list[tuple[int, int]]


def nodes_of(links: Links) -> range:
    return range(len(links) // 2 + 2)


FORMATS: dict[str, Callable[[Links], str]] = {
    "native": lambda links: (
        "nodes:\n"
        + "".join(f"  n{node}: {{}}\n" for node in nodes_of(links))
        + "links:\n"
        + "".join(f"  - {{ends: [n{a}, n{b}], weight: 2}}\n" for a, b in links)
    ),
    "csv": lambda links: "source,target,weight\n" + "".join(f"n{a},n{b},2\n" for a, b in links),
    "graphml": lambda links: (
        "<graphml><graph>\n"
        + "".join(f'<node id="n{node}"/>\n' for node in nodes_of(links))
        + "".join(f'<edge source="n{a}" target="n{b}"/>\n' for a, b in links)
        + "</graph></graphml>"
    ),
    "gml": lambda links: (
        "graph [\n"
        + "".join(f"node [ id {node} ]\n" for node in nodes_of(links))
        + "".join(f"edge [ source {a} target {b} ]\n" for a, b in links)
        + "]"
    ),
}

HOSTILE = {
    "too large": "source,target\n" + "a,b\n" * 5_000_000,
    "YAML aliases": "nodes: &a0 [x]\n"
    + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
    "XML entities": '<!DOCTYPE g [<!ENTITY e0 "x">'
    + "".join(f'<!ENTITY e{n + 1} "&e{n};&e{n};">' for n in range(60))
    + "]><graphml>&e60;</graphml>",
    "YAML nesting": "nodes: " + "[" * 5_000_000,
    "JSON nesting": '{"nodes":' * 1_000_000,
    "XML nesting": "<a>" * 5_000_000,
    "GML nesting": "graph [ " * 2_000_000,
}


# The peak that wait4 reports includes this process's own, from before the exec.
COMMAND = """
import atexit, re, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
status = lambda: open("/proc/self/status").read()
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status())[1], file=sys.stderr))
from whichlink.cli.main import main
main()
"""


def run(file: Path, text: str) -> tuple[int, float, float]:
    """The exit status, the seconds and the peak megabytes."""
    file.write_text(text)
    start = time.monotonic()
    done = subprocess.run([sys.executable, "-c", COMMAND, "import", file], capture_output=True)
    return done.returncode, time.monotonic() - start, int(done.stderr.split()[-1]) / 1024


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        file = Path(folder, "network")
        for name, write in FORMATS.items():
            base, small, large = (
                run(file, write([(n // 2, n // 2 + 1 + n % 2) for n in range(size)]))
                for size in (10, 10_000, 100_000)
            )
            assert base[0] == small[0] == large[0] == 0
            print(
                f"{name:8} 100,000 links: {large[1]:.1f} s, {large[2]:.0f} MB; "
                f"{(large[1] - base[1]) / (small[1] - base[1]):.1f} times the time and "
                f"{(large[2] - base[2]) / (small[2] - base[2]):.1f} times the memory of 10,000"
            )
        for name, text in HOSTILE.items():
            status, seconds, _ = run(file, text)
            print(f"{name:13} exit status {status} after {seconds:.2f} s")
