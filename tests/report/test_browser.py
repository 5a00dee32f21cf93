"""The report in Chromium, on a phone and on a desk, and the terminal with many streams."""

import functools
import json
import re
import shutil
import subprocess
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from support import dated

import gpusurv as gs

HOSTILE = "<img src=x onerror=document.title='run'>" + "W" * 60

PROBE = """<body style="margin:0"><iframe src="report.html" width=%d height=2400 style="border:0"
onload="
const page = this.contentDocument, column = n =>
  [...page.querySelectorAll('#overview tbody tr')].map(row => row.cells[n].textContent);
const found = {title: page.title, images: page.images.length, names: page.body.textContent,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth};
const view = this.contentWindow, walker = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT);
found.broken = [];
while (walker.nextNode())
  for (const word of walker.currentNode.data.matchAll(/[A-Za-z0-9,]{2,}/g)) {
    const range = page.createRange();
    range.setStart(walker.currentNode, word.index);
    range.setEnd(walker.currentNode, word.index + word[0].length);
    if (range.getClientRects().length > 1 && word[0].length < 30) found.broken.push(word[0]);
  }
found.boxes = [...page.body.querySelectorAll('*')]
  .filter(one => /auto|scroll/.test(view.getComputedStyle(one).overflow)).length;
found.colours = ['ok', 'ongoing', 'high', 'alarm']
  .map(status => view.getComputedStyle(page.querySelector('.badge.' + status)).backgroundColor);
page.querySelectorAll('#overview th button')[2].click();
found.sorted = column(3).map(value => parseFloat(value) || 0);
found.names = found.names.includes('onerror');
document.querySelector('pre').textContent = JSON.stringify(found)"></iframe><pre></pre>"""


@functools.cache
def watched(streams):
    """The first stream alarms in the last week. Of many, one is silent and one missing."""
    names = [HOSTILE, *(f"Niedersachsen {n}" for n in range(1, streams))]
    counts = dated(np.random.default_rng(0).poisson(20.0, (208, streams)), freq="7D", columns=names)
    counts = counts.astype(float)
    counts.iloc[-1, 0], counts.iloc[-6:, 1:2], counts.iloc[-1, 2:3] = 90, 0, np.nan
    baseline = gs.fit_baseline(counts[:156])
    return gs.calibrate_each(None, baseline, 260, replications=200), counts


def opened(width):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no Chromium")
    Path("probe.html").write_text(PROBE % width)
    command = [browser, "--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir=profile"]
    command += ["--disable-background-networking", "--disable-component-update"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"]
    command += [f"--window-size={width},2400", f"--screenshot={width}.png", "--dump-dom"]
    done = subprocess.run(
        [*command, Path("probe.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    return json.loads(re.search("<pre>(.*)</pre>", done.stdout)[1])


@pytest.mark.parametrize("streams", [1, pytest.param(400, marks=pytest.mark.long)])
def test_the_page_fits_and_sorts_and_names_stay_text(streams):
    gs.write_report(*watched(streams), "report.html")
    assert Path("report.html").stat().st_size < 3 * 10**6
    for width in (390, 1280):
        found = opened(width)
        assert found["title"].startswith("Surveillance report")
        assert (found["images"], found["names"], found["overflow"]) == (0, True, 0)
        assert (found["broken"], found["boxes"], len(set(found["colours"]))) == ([], 0, 4)
        assert found["sorted"] == sorted(found["sorted"]) and len(found["sorted"]) == streams
        pixels = matplotlib.image.imread(f"{width}.png")[..., :3]
        assert (pixels[..., 0] - pixels[..., 2] > 0.4).sum() > 200  # The alarm's colour.


@pytest.mark.parametrize("streams", [30, pytest.param(400, marks=pytest.mark.long)])
def test_the_terminal_leads_with_the_latest_period_on_one_screen(cli, streams):
    design, counts = watched(streams)
    gs.save_design(design, "design.json")
    counts.rename_axis("date").to_csv("counts.csv")
    shown = cli("monitor design.json counts.csv").out
    places = [shown.index(part) for part in ("2023-W52", "onerror", "Silent", "Missing", "other s")]
    assert places == sorted(places) and len(shown.splitlines()) <= 40
    assert f"Niedersachsen {streams - 1}" in cli("monitor design.json counts.csv --all").out
