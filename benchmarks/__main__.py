"""Every benchmark in turn, or the named ones, as Markdown tables: python -m benchmarks [NAME...]"""

import subprocess
import sys

NAMES = (
    "quality",
    "awkward",
    "failures",
    "hints",
    "stars",
    "frontier",
    "stacks",
    "speckle",
    "polarimetry",
    "scene",
    "speed_in_memory",
    "speed_files",
    "presets",
    "papers",
    "degradations",
)


def main(names: list[str]) -> None:
    if unknown := [name for name in names if name not in NAMES]:
        sys.exit(f"No benchmark is called {unknown[0]}. There are: {', '.join(NAMES)}")
    failed = []
    for name in names or NAMES:
        print(f"\n## {name}\n", flush=True)
        # A process each, so that none inherits another's memory or caches.
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
