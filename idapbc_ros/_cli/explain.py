"""``idapbc explain``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from idapbc_ros._cli import common
from idapbc_ros._diagnosis.explanation import explain
from idapbc_ros._diagnosis.flight import read_flight
from idapbc_ros._reports import figures, flight_report, plotjuggler


def run(options: Namespace) -> int:
    """Print the likeliest causes of a flight's trip, and write a plot and a PlotJuggler layout."""
    flight, folder = read_flight(Path(options.log)), Path(options.output or ".")
    name = common.stem(flight.path)
    plot, layout = (
        common.output_file(str(folder / f"{name}{ending}"), "", flight.path)
        for ending in (".png", ".xml")
    )
    explanation = explain(flight)
    print(*flight_report.lines(explanation), sep="\n")
    common.write_files(
        {
            plot: figures.png(flight_report.figure(explanation)),
            layout: plotjuggler.layout(flight.plant, str(flight.path.resolve())),
        }
    )
    return 0
