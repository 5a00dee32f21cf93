"""The examples of docs/files.md print what the page shows."""

import re
import shlex
from pathlib import Path

from support import ROOT

PAGE = (ROOT / "docs" / "files.md").read_text()


def test_the_shown_output_is_real(cli):
    for name, content in re.findall(r"`(\w+\.csv)`[^`]*```csv\n(.*?)```", PAGE, re.DOTALL):
        Path(name).write_text(content)
    examples = re.findall(r"```console\n\$ gpusurv (.*?)\n(.*?)```", PAGE, re.DOTALL)
    assert len(examples) == 4
    for command, shown in examples:
        done = cli("", *shlex.split(command))
        assert (done.out + done.err).split() == shown.split()
