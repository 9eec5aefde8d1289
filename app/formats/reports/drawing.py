"""Draw a chart."""

from app.formats.reports.charts import Chart


def draw(chart: Chart, prefix: str) -> object:
    raise NotImplementedError
