"""What the benchmarks share."""

import json
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "examples")]


def best_of(work, repeats):
    """The shortest time of several runs, and the last answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return min(times), answer


def peak_memory():
    """In MB. Unlike getrusage, this leaves out the parent process's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def in_own_process(module, call):
    """The JSON that `module.call` returns, with the process's peak memory in MB."""
    code = f"import json, timing, {module}; print(json.dumps({module}.{call} | {{'memory': timing.peak_memory()}}))"
    output = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT / "benchmarks", capture_output=True, text=True, check=True
    )
    return json.loads(next(row for row in output.stdout.splitlines() if row.startswith("{")))


def agree(first, second, tolerance, what):
    if not abs(first - second) <= tolerance * abs(second):
        raise SystemExit(f"{what}: {first} and {second} disagree")
