import errno
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray
from distributed import Client

import surrogate
from surrogate import InputError, SurrogateWarning
from surrogate.ensemble import store
from surrogate.solver.run import Solver


def contents(runs):
    return [path.read_bytes() for path in sorted(runs.folder.glob("run-*.h5"))[: len(runs)]]


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("run-*.h5")}


def edit(folder, old, new):
    path = folder / "study.toml"
    path.write_text(path.read_text().replace(old, new))
    return surrogate.load_study(folder)


def wait_for(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_any_number_of_threads_gives_the_same_runs(tmp_path):
    port = surrogate.load_study("port-ammonia")
    folder = tmp_path / "port"
    surrogate.study.examples.copy_example("port-ammonia", folder)
    edit(folder, str([round(v) for v in port.site.extent]), "[500300, 4982500, 500800, 4983000]")
    study = edit(folder, 'receptors = "places.csv"', "[solver]\nparticles = 2000")
    one, three = (surrogate.simulate(study, 6, tmp_path / str(threads), threads=threads) for threads in (1, 3))
    assert one.site.buildings.any() and contents(one) == contents(three)


def test_a_campaign_extends_and_repeats_only_what_it_must(small_folder, small_runs, tmp_path):
    out, study = tmp_path / "runs", surrogate.load_study(small_folder)
    surrogate.simulate(study, 4, out)
    before = stamps(out)
    (out / "run-00002.h5").write_bytes(b"cut")
    edit(small_folder, "A small yard", "Renamed")
    runs = surrogate.simulate(edit(small_folder, '"SPO", "SER"', '"SPEL"'), 8, out)
    assert contents(runs) == contents(small_runs.first(8))
    assert [name for name in before if stamps(out)[name] != before[name]] == ["run-00002.h5"]
    assert {"mean_600", "load_2"} <= set(
        surrogate.simulate(edit(small_folder, '"SPEL", "SEI"', '"AEGL-2"'), 8, out).fields
    )


def test_a_changed_study_or_file_is_never_mixed_in(small_folder, tmp_path):
    study, out = surrogate.load_study(small_folder), tmp_path / "runs"
    surrogate.simulate(study, 2, out)
    before = stamps(out)
    with pytest.raises(InputError, match="the seed changed"):
        surrogate.simulate(study, 4, out, seed=5)
    with pytest.raises(InputError, match="inputs.speed changed"):
        surrogate.simulate(study.with_inputs({"speed": "4 m/s"}), 4, out)
    (small_folder / "places.csv").write_text("x,y\n500300,4982300\n")
    with pytest.raises(InputError, match=r"output.receptors, release\[1\].duration changed"):
        surrogate.simulate(edit(small_folder, "15 min", "16 min"), 4, out)
    assert stamps(out) == before


def test_a_failed_run_is_recorded_and_tried_again(small_runs, tmp_path, monkeypatch):
    real = Solver.run
    with monkeypatch.context() as patch, pytest.warns(SurrogateWarning, match="Run 1: ZeroDivisionError"):
        patch.setattr(Solver, "run", lambda self, values, seed: 1 / 0 if seed[1] == 1 else real(self, values, seed))
        assert surrogate.simulate(small_runs.study, 3, tmp_path).rows == [0, 2]
    runs = surrogate.simulate(small_runs.study, 3, tmp_path)
    assert not runs.failures and contents(runs) == contents(small_runs.first(3))


def test_a_passing_fault_of_the_interpreter_costs_no_run(small_runs, tmp_path, monkeypatch):
    real, faults = Solver.run, [SystemError("AST constructor recursion depth mismatch")]

    def run(self, values, seed):
        if faults:
            raise faults.pop()
        return real(self, values, seed)

    monkeypatch.setattr(Solver, "run", run)
    assert contents(surrogate.simulate(small_runs.study, 1, tmp_path)) == contents(small_runs.first(1)) and not faults


def test_a_full_disk_loses_nothing(small_runs, tmp_path, monkeypatch):
    def sync(descriptor):
        if len(stamps(tmp_path)) >= 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="run-0000"):
        patch.setattr(os, "fsync", sync)
        surrogate.simulate(small_runs.study, 8, tmp_path)
    assert len(surrogate.load_runs(tmp_path).headers) == 3 and not list(tmp_path.glob(".*partial"))
    assert contents(surrogate.simulate(small_runs.study, 8, tmp_path)) == contents(small_runs.first(8))


def test_a_second_writer_is_turned_away(small_runs, tmp_path):
    with store.writing_to(tmp_path), pytest.raises(InputError, match="another process"):
        surrogate.simulate(small_runs.study, 2, tmp_path)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_campaign_resumes_to_the_same_runs(small_runs, tmp_path, how):
    command = [
        sys.executable,
        "-m",
        "surrogate",
        "simulate",
        small_runs.study.folder,
        "--runs",
        "5000",
        "--out",
        tmp_path,
    ]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_for(lambda: len(stamps(tmp_path)) >= 5)
    process.send_signal(how)
    said = process.communicate(timeout=10)[1]
    assert how == signal.SIGKILL or (
        process.returncode == 130 and "same command again" in said and "Traceback" not in said
    )
    before = stamps(tmp_path)
    assert contents(surrogate.simulate(small_runs.study, 40, tmp_path)) == contents(small_runs.first(40))
    assert before.items() <= stamps(tmp_path).items()


def test_runs_open_in_xarray(small_runs):
    with xarray.open_dataset(small_runs.folder / "run-00003.h5", engine="h5netcdf", decode_timedelta=False) as run:
        assert run.dose.dims == ("time", "y", "x") and (run.dose.units, run.x.units) == ("kg s m-3", "m")
        assert (
            run.dose.sel(time=1800, x=500205, y=4982305) == small_runs.read(3, ["dose"], -1)["dose"][30 * 80 + 20] > 0
        )
    assert np.array_equal(small_runs.first(3).to_xarray().input_speed, small_runs.inputs["speed"][:3])


def test_a_dask_cluster_gives_the_local_results_even_when_a_worker_is_killed(small_runs, small_model, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", str(port), *local]] + [
        [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    ] * 2
    processes = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands]

    def kill_halfway(stage, done, total):
        if done == total // 2:
            processes[1].kill()

    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        runs = surrogate.simulate(small_runs.study, out=tmp_path / "runs", scheduler=address, progress=kill_halfway)
        assert processes[1].poll() == -signal.SIGKILL
        assert contents(runs) == contents(small_runs)
        assert np.array_equal(
            surrogate.fit(runs, scheduler=address).risk_map("SER").upper, small_model.risk_map("SER").upper
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()
