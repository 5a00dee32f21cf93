"""A real Dask scheduler and workers, on this machine."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster
from support import ROOT

import gpusurv as gs

CHART, MODEL = gs.Cusum(), gs.Poisson([9, 12])


def _digits(found):
    return found.limits, found.arl0, found.arl0_se


@pytest.fixture
def client():
    settings = {"dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_cluster_gives_the_local_digits_also_when_a_worker_is_killed(cli, client):
    expected = gs.calibrate(CHART, MODEL, 200, replications=400_000)
    pids, killed = list(client.run(os.getpid).values()), []

    def kill_one(label, done, total):
        if label == "calibrating" and done and not killed:
            os.kill(pids[0], signal.SIGKILL)
            killed.append(done)

    found = gs.calibrate(
        CHART, MODEL, 200, replications=400_000, client=client, batch=5000, progress=kill_one
    )
    assert killed and _digits(found) == _digits(expected)
    command = "calibrate --model poisson:mean=[9,12] --arl0 200 --replications 400000 --json"
    assert cli(command, "--scheduler", client.scheduler.address).json["arl0"] == expected.arl0


def test_a_fast_worker_takes_more(client):
    def count_runs(dask_worker):
        from gpusurv.engine.shards import Pass

        run, dask_worker.runs = Pass.run, 0

        def counted(work, backend, first, count, stop):
            dask_worker.runs += count
            time.sleep(count / 10_000 * (dask_worker.name == 0))
            return run(work, backend, first, count, stop)

        Pass.run = counted

    client.run(count_runs)
    options = {"replications": 2_000_000, "backend": "cpu"}
    found = gs.run_length(gs.Cusum(limit=3), MODEL, client=client, **options)
    assert found.arl == gs.run_length(gs.Cusum(limit=3), MODEL, **options).arl
    runs = dict(client.run(lambda dask_worker: (dask_worker.name, dask_worker.runs)).values())
    assert 0 < runs[0] < runs[1] / 5


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("edited", "another version"), ("older", "another version"), ("absent", "has no gpusurv")],
)
def test_a_worker_with_other_code_is_refused_by_name(client, tmp_path, fault, cause):
    for folder in ("gpusurv", "kernels"):
        shutil.copytree(ROOT / folder, tmp_path / "other" / folder)
    with (tmp_path / "other" / "kernels" / "philox.h").open("a") as file:
        file.write("// changed\n")
    if fault == "older":
        (tmp_path / "other" / "gpusurv" / "engine" / "remote.py").unlink()

    def change(dask_worker):
        class Absent:
            def find_spec(self, name, *_):
                if name == "gpusurv":
                    raise ModuleNotFoundError(name=name)

        if dask_worker.name == 1:
            for name in [name for name in sys.modules if name.startswith("gpusurv")]:
                del sys.modules[name]
            sys.path.insert(0, str(tmp_path / "other"))
            sys.meta_path[:0] = [Absent()] * (fault == "absent")

    client.run(change)
    with pytest.raises(gs.BackendError, match=f"worker 1 at tcp://.*{cause}"):
        gs.calibrate(CHART, MODEL, 200, client=client)


def _command(address):
    start = "import signal; signal.signal(2, signal.default_int_handler); signal.alarm(100)"
    arguments = "calibrate --model poisson:mean=9 --arl0 1000000 --replications 1000000000"
    return subprocess.Popen(
        [
            sys.executable,
            "-c",
            f"{start}; import gpusurv.__main__",
            *arguments.split(),
            "--scheduler",
            address,
        ],
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.long
def test_ctrl_c_stops_the_workers_too(client):
    def endless(dask_worker):
        from gpusurv.engine.shards import Pass

        def run(work, backend, first, count, stop):
            dask_worker.computing = True
            while not stop.value:
                time.sleep(0.01)
            dask_worker.computing = False
            return work.empty()

        Pass.run, dask_worker.computing = run, False

    def computing():
        return any(client.run(lambda dask_worker: dask_worker.computing).values())

    client.run(endless)
    with _command(client.scheduler.address) as process:
        _until(computing)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    _until(lambda: not computing())


@pytest.mark.long
def test_a_lost_scheduler_is_one_line(tmp_path):
    dask, found = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        found,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with (
        subprocess.Popen([*dask, "scheduler", "--port", "0", *local]) as scheduler,
        subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *local]) as worker,
    ):
        try:
            with Client(scheduler_file=found, timeout=60) as client:
                process = _command(client.scheduler.address)
                _until(lambda: any(client.processing().values()))
            scheduler.kill()
            error = process.communicate(timeout=60)[1]
        finally:
            scheduler.kill()
            worker.kill()
    assert process.returncode == 2
    assert error.startswith("error: the Dask scheduler was lost") and error.count("\n") == 1
