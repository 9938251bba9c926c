"""Time whole commands against each other in one run. Usage: benchmark.py INSTANCE YARDSTICK-COMMAND..."""

import subprocess
import sys
import tempfile
import time


def seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


if __name__ == "__main__":
    instance, *yardstick = sys.argv[1:]
    with tempfile.TemporaryDirectory() as out:
        solve = [sys.executable, "-m", "msplan", "solve", instance, "--out", out]
        ours = sorted(seconds(solve) for _ in range(5))[2]
    theirs = seconds(yardstick)
    print(f"msplan {ours:.2f} s (median of 5), yardstick {theirs:.2f} s, ratio {theirs / ours:.1f}")
