"""Any constant count model as a table."""

from gpusurv.common.errors import InputError
from gpusurv.models.base import Model, Stream, as_model
from gpusurv.models.counts import Counts
from gpusurv.models.independent import Independent
from gpusurv.models.resampled import Joint, Resampled
from gpusurv.models.tabulated import Tabulated


def _table(stream: Stream) -> Tabulated:
    (values,), (probabilities,) = stream.outcomes()
    return Tabulated(probabilities, values)


def tabulate(model: Model) -> Model:
    """The same distribution as a table, in which an offset is added to the counts themselves.

    That is how Qiu, He and Wang shift counts. In any other model an offset changes the rate.

    Examples
    --------
    >>> gs.tabulate(gs.Poisson(mean=4)).kind
    'table'
    """
    model = as_model(model)
    if isinstance(model, Joint):
        return Resampled(*model.table)
    counts = isinstance(model.margins[0], Counts)
    if not (isinstance(model, Stream | Independent) and counts and model.period == 1):
        raise InputError("only independent counts with a constant mean, or sums, can be tabulated")
    tables = [_table(margin) for margin in model.margins]
    return tables[0] if isinstance(model, Stream) else Independent(tables)
