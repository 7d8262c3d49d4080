"""A layout for PlotJuggler 3 that shows a flight. Its curves are named for the robot's joints."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from idapbc_ros._plant.plant import Plant

_COLOURS = ("#1f77b4", "#d62728", "#7f7f7f")


def _tabs(plant: Plant) -> dict[str, list[list[str]]]:
    """Return the curves of each plot in each tab."""

    def each(names: list[str], *kinds: str) -> list[list[str]]:
        return [[f"{kind}:{name}" for kind in kinds] for name in names]

    joints, inputs = plant.joints, plant.inputs
    return {
        "motion": [*each(joints, "position", "estimate", "target"), *each(inputs, "effort")],
        "speeds": each(joints, "velocity", "estimate_velocity"),
        "raw": [*each(plant.encoders, "reading"), *each(inputs, "command")],
        "step": [["mode", "usable"], ["dt", "waited"], ["compute_time"]],
    }


def layout(plant: Plant, flight: str = "") -> str:
    """Return the layout. With the path of a ``flight``, PlotJuggler loads that too."""
    root = Element("root")
    window = SubElement(root, "tabbed_widget", {"parent": "main_window", "name": "Main Window"})
    for name, plots in _tabs(plant).items():
        tab = SubElement(SubElement(window, "Tab", tab_name=name, containers="1"), "Container")
        sizes = ";".join([f"{1 / len(plots):.3f}"] * len(plots))
        stack = SubElement(tab, "DockSplitter", orientation="-", count=str(len(plots)), sizes=sizes)
        for curves in plots:
            area = SubElement(stack, "DockArea", name=curves[0])
            plot = SubElement(area, "plot", mode="TimeSeries", style="Lines")
            for curve, colour in zip(curves, _COLOURS, strict=False):
                SubElement(plot, "curve", name=curve, color=colour)
    SubElement(window, "currentTabIndex", index="0")
    if flight:
        files = SubElement(root, "previouslyLoaded_Datafiles")
        file = SubElement(files, "fileInfo", filename=flight, prefix="")
        loader = SubElement(file, "plugin", ID="DataLoad CSV")
        SubElement(loader, "parameters", time_axis="time", delimiter="0")
    indent(root, " ")
    return f"<?xml version='1.0' encoding='UTF-8'?>\n{tostring(root, 'unicode')}\n"
