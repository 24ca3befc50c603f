"""Kills `simulate` and `fit` at random moments, then fills the disk, and compares with an undisturbed campaign.

    python benchmarks/crashes.py [--kills 20] [--small-disk FOLDER]

FOLDER is on a file system of 1 to 20 MB that may be filled (mount -t tmpfs -o size=8m none FOLDER).
Without it, the full disk is left out.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import options, show, write_study

import surrogate

STUDY = {
    "site": {"extent": [0, 0, 800, 600], "cell": "10 m"},
    "inputs": {"direction": "normal(270, 10) deg", "speed": "uniform(3, 5) m/s"},
    "release": [{"substance": "ammonia", "at": [100, 300], "rate": "1 kg/s", "duration": "15 min"}],
    "weather": [{"direction": "$direction", "speed": "$speed"}],
    "output": {"duration": "30 min", "thresholds": ["SER"]},
    "design": {"runs": 150},
}


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "surrogate", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    )


def finish(*arguments):
    process = start(*arguments)
    said = process.communicate()[1].decode()
    return process.returncode, said


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("run-*.h5")}


def answer(path):
    return surrogate.load_model(path).risk_map("SER").upper


def main():
    chosen = options(__doc__, kills=20, small_disk="")
    work, rng = chosen.work / "crashes", np.random.default_rng(0)
    shutil.rmtree(work, ignore_errors=True)
    write_study(work, STUDY)
    finish("simulate", work, "--out", work / "calm")
    began = time.perf_counter()
    finish("fit", work / "calm", "--out", work / "calm.h5")
    fit_seconds, calm, expected = time.perf_counter() - began, files(work / "calm"), answer(work / "calm.h5")

    lost = broken = killed = 0
    for _ in range(chosen.kills // 2):
        before, process = files(work / "runs"), start("simulate", work, "--out", work / "runs")
        while process.poll() is None and len(list((work / "runs").glob("run-*.h5"))) == len(before):
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.4))
        killed += process.poll() is None
        process.kill()
        process.wait()
        after = files(work / "runs")
        lost, broken = lost + len(before.keys() - after.keys()), broken + len(after.items() - calm.items())
    finish("simulate", work, "--out", work / "runs")
    for _ in range(10 * chosen.kills):
        if killed >= chosen.kills:
            break
        process = start("fit", work / "runs", "--out", work / "model.h5")
        time.sleep(rng.uniform(0.5, 1) * fit_seconds)
        killed += process.poll() is None
        process.kill()
        process.wait()
        broken += (work / "model.h5").exists() and not np.array_equal(answer(work / "model.h5"), expected)
    finish("fit", work / "runs", "--out", work / "model.h5")
    same = files(work / "runs") == calm and np.array_equal(answer(work / "model.h5"), expected)
    show("SIGKILL", {"kills": killed, "runs lost": lost, "broken files": broken, "same result": same})

    if chosen.small_disk:
        disk = Path(chosen.small_disk) / "crashes"
        disk.mkdir()
        (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - 300_000))
        status, said = finish("simulate", work, "--out", disk / "runs")
        kept = files(disk / "runs")
        fit_status, _ = finish("fit", work / "calm", "--out", disk / "model.h5")
        half_written = len(kept.items() - calm.items()) + (disk / "model.h5").exists()
        (disk / "ballast").unlink()
        finish("simulate", work, "--out", disk / "runs")
        found = {"statuses": (status, fit_status), "runs kept": len(kept), "half-written": half_written}
        show("full disk", found | {"same result": files(disk / "runs") == calm, "message": said.splitlines()[-1]})
        shutil.rmtree(disk)


if __name__ == "__main__":
    main()
