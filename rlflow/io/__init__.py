"""Readers and writers of the files that users bring."""

from rlflow.core.periods import Period
from rlflow.io.counts.options import CountOptions
from rlflow.io.counts.read import read_counts
from rlflow.io.counts.records import CountRecords
from rlflow.io.counts.totals import total_counts
from rlflow.io.counts.understand import read_count_records
from rlflow.io.demand import read_demand
from rlflow.io.flows import read_flows
from rlflow.io.gis.writer import write_flows
from rlflow.io.gmns.write import write_gmns
from rlflow.io.matrices.write import write_matrix
from rlflow.io.matsim.plans import write_matsim_plans
from rlflow.io.networks import input_files, read_network
from rlflow.io.roads.options import NetworkOptions
from rlflow.io.sumo.writer import write_sumo_routes
from rlflow.io.table import Table, read_table, write_table
from rlflow.io.table.selection import select_rows
from rlflow.io.trips.options import TripOptions
from rlflow.io.trips.read import read_trips, write_trips
from rlflow.io.zones import read_zones

__all__ = [
    "CountOptions",
    "CountRecords",
    "NetworkOptions",
    "Period",
    "Table",
    "TripOptions",
    "input_files",
    "read_count_records",
    "read_counts",
    "read_demand",
    "read_flows",
    "read_network",
    "read_table",
    "read_trips",
    "read_zones",
    "select_rows",
    "total_counts",
    "write_flows",
    "write_gmns",
    "write_matrix",
    "write_matsim_plans",
    "write_sumo_routes",
    "write_table",
    "write_trips",
]
