"""What tells one pass from another in a checkpoint.

Stored checkpoints hold these digests, so they must outlast changes to the kernels. They cover each
job's numbers, and a name for its source and its chart; the generated code is left out.
"""

import hashlib
from typing import Any

from gpusurv.common.arrays import Argument
from gpusurv.engine import tracing
from gpusurv.engine.program import packed
from gpusurv.engine.shards import Pass


def _identity(part: Any) -> tuple[str, list[Argument]]:
    """The names and orders that format 1 fixed. Any other chart is known by its structure."""
    streams, own = len(getattr(part, "scores", ())), tracing.arguments(part)
    match type(part).__name__:
        case "CusumRecursion":
            return f"Cusum<{streams}>", own
        case "EwmaRecursion":
            return f"Ewma<{_flags(part.two_sided)}>", own
        case "DcusumRecursion" | "SncusumRecursion" | "SelfStartingRecursion" as kind:
            return f"{kind.removesuffix('Recursion')}<{streams}>", own
        case "EarsRecursion":
            return f"Ears<{ {'C3': 1, 'C3-R': 2}.get(part.method, 0) }>", own
        case "GlrRecursion":
            return f"Glr<Likelihood::k{part.family}>", own
        case "McusumRecursion":
            return f"Mcusum<{streams}, {_flags(part.directional)}>", own
        case "MewmaRecursion":
            name = f"Mewma<{streams}, {_flags(part.directional, part.full, part.exact)}>"
            return name, [part.columns[..., 0].T, *own[1:]]
        case "PcusumRecursion":
            return f"Pearson<Patterns<{streams}>>", own
        case "ArcusumRecursion":
            return f"Pearson<Antiranks<{streams}, {part.ranked}>>", own
        case "Line" | "Weighted" as kind:
            return f"{kind}<{part.streams}>", own
        case "RunRule":
            name, inner = _identity(part.inner)
            rule = "RunOnEachSide" if part.each_side else "RunRule"
            return f"{rule}<{name}>", [part.warning, part.run, *inner]
        case "ResidualRecursion":
            (front, first), (name, inner) = _identity(part.front), _identity(part.inner)
            return f"Filtered<{front}, {name}>", [part.lines, *first, *inner]
        case "MultiRecursion":
            name, rest = _identity(part.members[-1])
            for member in reversed(part.members[:-1]):
                front, first = _identity(member)
                name, rest = f"Beside<{front}, {name}>", [member.store, *first, *rest]
            return name, rest
    return repr(tracing.structure(part)), own


def _flags(*flags: bool) -> str:
    return ", ".join(map(str, flags)).lower()


def fingerprint(work: Pass, replications: int) -> str:
    groups: dict[tuple[str, int], dict[int, list[Argument]]] = {}
    for index, job in enumerate(work.jobs):
        name, chart = _identity(job.recursion)
        kind = "BriefSimulation" if job.brief else "Simulation"
        group = groups.setdefault((f"{kind}<{job.source.cpp}, {name}>", job.store), {})
        group[index] = [*job.plan, *job.source.arguments, *chart]
    digest = hashlib.sha256(
        f"{replications} {work.paired} {list(map(list, groups.values()))}".encode()
    )
    for (name, _), group in groups.items():
        each = (packed([own], [work.jobs[index].variants]) for index, own in group.items())
        words = b"".join(own.tobytes() for own, _ in each)
        digest.update(hashlib.sha256(name.encode() + words).digest())
    return digest.hexdigest()
