"""What several commands write: flows, and a model's tables and charts."""

import logging
from collections.abc import Sequence
from importlib.util import find_spec

from rlflow.core import Counts, Flows, InputError, RlflowError
from rlflow.core.charts import Diagnostics
from rlflow.core.errors import check_choice
from rlflow.experiments.run.job import Run
from rlflow.io import write_flows
from rlflow.io.extras import install_advice
from rlflow.report.charts import chart_section
from rlflow.report.page import Section

MAP_FORMATS = ("geojson", "gpkg")

logger = logging.getLogger(__name__)


def check_formats(formats: Sequence[str]) -> None:
    for name in formats:
        check_choice("export", name, MAP_FORMATS)
    if "gpkg" in formats and not find_spec("pyogrio"):
        raise InputError(f"export=[gpkg] needs the library pyogrio. {install_advice('gis')}")


def write_flow_files(run: Run, flows: Flows, counts: Counts | None, formats: Sequence[str]) -> None:
    """A map that cannot be written does not cost the user the fit."""
    run.write_table("flows", flows.table(counts))
    for name in formats:
        try:
            write_flows(run.folder / f"flows.{name}", flows, counts)
        except RlflowError as error:
            logger.warning("flows.%s was not written: %s", name, error)


def show_findings(run: Run, findings: Diagnostics) -> list[Section]:
    """Write the tables, and draw the charts."""
    sections = [chart_section(chart) for chart in findings.charts]
    for title, table in findings.tables.items():
        run.write_table(title, table)
        sections.append(Section(title.replace("_", " ").capitalize(), table=table))
    return sections
