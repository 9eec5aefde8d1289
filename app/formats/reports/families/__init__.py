"""Each operation's headline figures and charts. An operation that is not here still gets its tables."""

from app.formats.reports.layout import Grid, Layout
from app.operations.operation import Operation

LAYOUTS = {
    "cdo/loss-distribution": Layout(
        main="nodes.probabilities",
        grid=Grid(table="nodes", values="probabilities", points="losses", columns=("loss", "probability")),
    )
}


def layout_of(operation: Operation) -> Layout:
    return LAYOUTS.get(operation.name) or Layout()
