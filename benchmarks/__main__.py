"""Every speed benchmark, each in a process of its own. Run it on an idle machine."""

import os
import subprocess
import sys

from benchmarks.common import ROOT

SPEED = (
    "acd_fit",
    "engine_speed",
    "release_speed",
    "start_up",
    "model_costs",
    "fhmd_speed",
    "seasonality_speed",
    "read_speed",
    "decode_speed",
    "shared_scale",
    "service_speed",
    "service_formats",
)


def main():
    # Without cached bytecode, start-up would measure Python's compiler.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    failed = []
    for name in SPEED:
        print(f"## {name}\n", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
