"""For the owner of a GPU: `python -m benchmarks.gpu_report [FILE]` checks that it agrees with
NumPy, times it, and writes that to a file, by default gpu-report.txt. No user's data is read.

With `--stand-in` it needs no GPU, and tries the report itself on the tests' stand-in driver."""

import argparse
import subprocess
import sys
from pathlib import Path

_PYTHON = (sys.executable, "-m")
STEPS = {
    "the cards": (
        "nvidia-smi",
        "--query-gpu=name,compute_cap,driver_version,memory.total",
        "--format=csv",
    ),
    "the code": ("git", "describe", "--always", "--dirty"),
    "known answers": (*_PYTHON, "gpusurv", "doctor"),
    "agreement with NumPy": (*_PYTHON, "pytest", "-q", "-m", "gpu"),
    "speed": (*_PYTHON, "benchmarks.speed", "kernels"),
}


def _on_the_stand_in() -> dict[str, tuple[str, ...]]:
    runner = (*_PYTHON, "benchmarks.on_the_stand_in")
    return {
        f"{name}, on a stand-in and not a GPU": (*runner, *command[len(_PYTHON) :])
        for name, command in STEPS.items()
        if command[: len(_PYTHON)] == _PYTHON
    }


def write(path: Path, steps: dict[str, tuple[str, ...]]) -> bool:
    """Whether all went well on a GPU. The file grows step by step, so a crash loses nothing."""
    passed = True
    with path.open("w", encoding="utf-8") as report:
        for name, command in steps.items():
            print(f"{name} ...", flush=True)
            print(f"\n## {name}\n", file=report, flush=True)
            try:
                root = Path(__file__).parents[1]
                status = subprocess.call(command, cwd=root, stdout=report, stderr=report)
            except OSError as error:
                print(error, file=report)
                status = 1
            passed &= status == 0 or name == "the code"
            print(f"(exit status {status})", file=report)
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=Path("gpu-report.txt"))
    parser.add_argument("--stand-in", action="store_true")
    given = parser.parse_args()
    target = given.file
    passed = write(target, _on_the_stand_in() if given.stand_in else STEPS)
    advice = f"Nothing in {target} ran on a GPU" if given.stand_in else f"Please send us {target}"
    print(f"{'All passed' if passed else 'Something failed'}. {advice}.")
    sys.exit(not passed)
