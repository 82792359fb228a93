"""Runs every benchmark, one at a time, and prints the tables of docs/benchmarks.md."""

import argparse
import os
import subprocess
import sys
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small runs, to see that they work")
    options = ["--quick"] if parser.parse_args().quick else []
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    scripts = sorted(Path(__file__).parent.glob("*.py"))
    failed = []
    for script in scripts:
        if 'if __name__ == "__main__"' in script.read_text() and script.name != Path(__file__).name:
            print(f"\n## {script.stem}\n", flush=True)
            if subprocess.run([sys.executable, script, *options], env=environment).returncode:
                failed.append(script.name)
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
