"""The command line's contract: its JSON, its exit status, and one clear message for bad input."""

import itertools
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import POISSON3
from support import dated

import gpusurv as gs

FEW = "--replications 2000"
FIT = f"calibrate counts.csv --until 2024-12-31 --arl0 260 {FEW}"
P4 = "--model poisson:mean=4"
THREE = "--model poisson:mean=3 --model poisson:mean=5 --model poisson:mean=8"


@pytest.fixture(autouse=True)
def _counts(_in_an_empty_folder):
    shutil.copy(gs.example_path(), "counts.csv")


def test_the_main_job_and_its_json(cli):
    found = cli(f"{FIT} -o design.json --json").json
    assert {"limits", "arl0", "arl0_se", "replications", "seed", "backend"} <= set(found)
    assert {"coefficients", "size", "deviance", "autocorrelation"} <= set(found["baseline"])
    alarms = cli("monitor design.json counts.csv --json --csv rows.csv").json["alarms"]
    assert (
        alarms[0]["date"].startswith("2025-09")
        and alarms[0]["stream"] == "synthetic_cases"
        and alarms[0]["chart"]
    )
    assert pd.read_csv("rows.csv").alarm.sum() == len(alarms)
    assert "take the fitted model as true" in cli(f"arl design.json {FEW}").out
    found = cli(f"{FIT} --chart cusum -o cusum.json --json").json
    results = cli(f"arl cusum.json --shift 1,2 {FEW} --json").json["results"]
    assert results[0]["arl"] == found["arl0"] and {"shift", "arl", "se", "sdrl", "median"} <= set(
        results[1]
    )
    assert cli("monitor design.json counts.csv --fail-on-alarm").status == 3
    assert (
        cli(
            "monitor design.json counts.csv --fail-on-alarm --silence 2025-09-01..2025-10-31"
        ).status
        == 0
    )
    assert cli("inspect counts.csv --json").json["periods"] == 312


@pytest.mark.parametrize(
    ("command", "says"),
    [
        (f"{FIT} --chart cusum:shift=history", "signals first"),
        (f"{FIT} --chart cusum:score=rogerson,shift=2,scaling=rogerson", "scaling="),
        (f"{FIT} --adaptive auto", "adaptive:"),
        (f"{FIT} --guarantee 0.9 --dependence block", "for 90% of histories"),
        (f"{FIT} --family zip --chart glr", "zip, a constant mean"),
        (f"{FIT} --method markov --plot curve.svg", "From a Markov chain"),
        (f"calibrate {P4} --chart shewhart --median 100 {FEW}", "falls in a jump"),
        (f"calibrate {THREE} --chart pcusum --arl0 200 {FEW}", "It alarms early"),
        (f"arl counts.csv --chart ears:method=C3 --plot runs.png --csv runs.csv {FEW}", "limit 2"),
        (f"arl {THREE} --chart mewma:limit=3 --shift [2,1,1],1.5 --change-at 20 {FEW}", "2, 1, 1"),
        (
            f"compare {P4} --chart ears --chart glr:limit=4 --outbreak peak=9,duration=5 --plot "
            f"c.pdf --csv c.csv {FEW}",
            "ATFOS",
        ),
        (
            f"compare {P4} --chart cusum --chart ewma --arl0 50 --shift 1.5,2 --plot c.png {FEW}",
            "Paired differences",
        ),
        (f"tune {P4} --arl0 50 --shift 2 --values 0.5,1 --plot t.png -o t.json {FEW}", "Best: k ="),
        (
            f"delivered {THREE} --chart pcusum --fit cells --n0 100 --samples 5 --arl0 "
            "50 --plot d.png",
            "training samples",
        ),
    ],
)
def test_commands_in_words_and_in_json(cli, command, says):
    done = cli(command)
    assert (done.status, says in done.out) == (0, True), done
    assert cli(f"{command} --json").json["backend"]
    words = command.split()
    for flag, name in itertools.pairwise(words):
        assert flag not in ("--plot", "--csv", "-o") or Path(name).stat().st_size > 100


def _files():
    x = gs.simulate(POISSON3, 120).set_axis(["a", "b", "c"], axis=1)
    odd = np.arange(120) % 2 == 1
    frames = {
        "zeros": x[["a"]] * 0,
        "short": x[["a"]][:9],
        "three": x,
        "twin": x.assign(d=x.a),
        "flat": x.assign(d=4),
        "apart": x.assign(a=x.a.where(odd), b=x.b.where(~odd)),
        "many": dated(np.random.default_rng(0).poisson(5, (120, 8)), columns=list("abcdefgh")),
        "narrow": x.assign(b=5 + odd),
    }
    for name, frame in frames.items():
        frame.to_csv(f"{name}.csv", index_label="date")
    Path("broken.json").write_text('{"format": "gpusurv-design", "version": 1, "desi')


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("calibrate --model poisson:mean=-1 --arl0 50", "mean must be above 0"),
        ("calibrate --model poisson:mean=nan --arl0 50", "mean must be a finite"),
        ("calibrate --model poisson:mean=1e9 --arl0 50", "at most 10,000,000"),
        ("calibrate --model negbin:mean=4,size=0 --arl0 50", "size must be above 0"),
        ("calibrate --model negbin:mean=1e6,size=0.01 --arl0 50", "limit is 33,554,432"),
        ("calibrate --model poisson:mean=[4,5 --arl0 50", "brackets"),
        ("calibrate --arl0 50", "a file of counts or a --model"),
        (f"calibrate {P4}", "give one target"),
        (f"calibrate {P4} --arl0 1", "arl0 must be above 1"),
        (f"calibrate {P4} --arl0 1e9", "at most 1,000,000"),
        (f"calibrate {P4} --arl0 50 --chart cusm", "did you mean 'cusum'"),
        (f"calibrate {P4} --arl0 50 --chart cusum:h=4", "unknown cusum keyword 'h'"),
        (f"calibrate {P4} --arl0 2 --chart cusum:k=3", "cannot reach"),
        (f"calibrate {P4} --arl0 50 --chart cusum:k=50", "never signals"),
        ("calibrate --model poisson:mean=0.2 --arl0 500 --chart ears", "cannot reach"),
        (f"calibrate {P4} --arl0 50 --chart multi:charts=[]", "multi-chart is empty"),
        (f"calibrate {P4} --arl0 50 --chart cusum:score=lr,shift=1", "other than 1"),
        (f"calibrate {P4} --arl0 50 --chart ewma:weight=1.5", "weight must be at most 1"),
        (f"calibrate {P4} --arl0 50 --guarantee 0.9", "needs a history"),
        (f"calibrate {P4} --arl0 50 --backend gpu", "unknown backend"),
        (f"calibrate {P4} --arl0 50 -o nowhere/d.json", "does not exist"),
        (f"arl {P4} --chart cusum:warning=5,limit=4", "must be below the limit"),
        (f"arl {P4} --chart cusum:limit=900", "never signals"),
        (f"arl {P4} --chart cusum", "has no limit"),
        (f"arl {P4} --chart cusum:limit=4 --shift up", "shift must be a number"),
        (f"calibrate {THREE} --arl0 50 --chart pcusum:k=20", "cannot signal at k=20"),
        (
            f"calibrate {THREE} --arl0 50 --chart mewma:covariance=[[1,1,0],[1,1,0],[0,0,1]]",
            "stream 1, stream 2 duplicate",
        ),
        ("calibrate counts.csv --arl0 50 -o counts.csv", "would replace"),
        ("calibrate absent.csv --arl0 50", "absent.csv"),
        ("calibrate zeros.csv --arl0 50 --family zip", "is all zeros"),
        ("calibrate short.csv --arl0 50", "too short"),
        ("calibrate three.csv --arl0 50", "choose with --count"),
        ("calibrate twin.csv --arl0 50 --chart mcusum", "a, d duplicate each other"),
        ("calibrate flat.csv --arl0 50 --chart mewma", "no variation in d"),
        ("calibrate flat.csv --arl0 50 --chart mewma --adaptive 20", "d is constant"),
        (
            "calibrate three.csv --arl0 50 --chart mewma --adaptive 200",
            "longer than the history of a, b, c",
        ),
        ("calibrate apart.csv --arl0 50 --chart mewma", "a and b are on different calendars"),
        ("calibrate flat.csv --arl0 50 --chart pcusum", "d is constant after the cut"),
        ("calibrate many.csv --arl0 50 --chart pcusum", "8 streams are too many for this history"),
        ("calibrate narrow.csv --arl0 50 --chart mewma --family lognormal", "are underdispersed"),
        ("monitor broken.json counts.csv", "cut short or damaged"),
        ("monitor counts.csv counts.csv", "not JSON"),
        ("backtest counts.csv --years 9", "use fewer years"),
        ("reproduce nobody", "unknown paper"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(cli, command, cause):
    _files()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = cli(command)
    errors = [line for line in done.err.splitlines() if not line.startswith("warning:")]
    assert (done.status, done.out, len(errors)) == (2, "", 1), done
    assert cause in errors[0]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_loads_no_heavy_library():
    script = (
        "import sys, gpusurv.cli; print(sorted({'numpy', 'scipy', 'pandas', "
        "'rich'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "[]\n"
    )


@pytest.mark.parametrize(
    "command", ["calibrate -o two.json", pytest.param("backtest --years 2", marks=pytest.mark.long)]
)
def test_the_default_loads_only_what_it_needs(command):
    """Each of these costs up to half a second, in the command and in any worker that it starts."""
    heavy = ["pandas", "pyarrow", "matplotlib", "holidays", "gpusurv.designs.schema"]
    heavy += [f"scipy.{name}" for name in ("stats", "optimize", "linalg", "sparse", "spatial")]
    heavy += [f"gpusurv.{name}" for name in ("markov", "methods.scan.method")]
    dated(np.random.default_rng(1).poisson(9, (160, 2)), freq="7D", columns=["a", "b"]).to_csv(
        "two.csv", index_label="date"
    )
    script = (
        "import atexit, sys, gpusurv.cli; "
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); gpusurv.cli.main()"
    )
    command += " two.csv --count * --arl0 50 --replications 100"
    done = subprocess.run(
        [sys.executable, "-c", script, *command.split()], capture_output=True, text=True, check=True
    )
    loaded = set(done.stderr.split())
    assert "gpusurv.methods.forecast.limit" in loaded
    assert loaded.isdisjoint(heavy), loaded.intersection(heavy)


def test_a_terminal_gets_a_progress_bar_apart_from_the_json():
    screen, child = pty.openpty()
    command = [sys.executable, "-m", "gpusurv", *f"calibrate {P4} --arl0 500 --json".split()]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=child, env={**os.environ, "TERM": "xterm"}
    )
    os.close(child)
    shown = b""
    while b"calibrating" not in shown:
        shown += os.read(screen, 4096)
    assert json.loads(process.communicate()[0])["arl0"] >= 500
