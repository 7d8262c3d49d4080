"""A published cart-pole design beside the automatic one, and both handed to python-control.

Run ``python examples/compare_designs.py``, after ``pip install control``. It prints a table, and
writes compare_designs.png in the current folder.
"""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import yaml

import idapbc_ros

# Chang's solution is the spec's `design`. Without that key, the PDEs are solved automatically.
# Both get one envelope and one effort limit, so that they face the same starts with the same motor.
spec = yaml.safe_load((Path(__file__).parents[1] / "config/cartpole_closed_form.yaml").read_text())
spec["envelope"] = {"position": {"theta": 1.2, "x": 2}, "velocity": {"theta": 2, "x": 2}}
spec["effort_limits"] = {"force": 100}
without_design = {key: value for key, value in spec.items() if key != "design"}
designs = {
    "published": idapbc_ros.synthesise(spec),
    "automatic": idapbc_ros.synthesise(without_design, tune=False),
}

# Near the target, the automatic design is the LQR for its tolerances.
A, B = designs["automatic"].model.linearisation()
weights = 1 / np.square(designs["automatic"].findings.tolerances)
K, _, _ = control.lqr(A, B, np.diag(weights[:4]), np.diag(weights[4:]))
print("python-control's LQR gain:", K.round(3))
print("the automatic gain:       ", designs["automatic"].gain.round(3))

figure = plt.figure(figsize=(11, 9), layout="constrained")
top, bottom = figure.subfigures(2)
run_axes = top.subplots(3, sharex=True)
print(
    f"{'':10} {'phase margin':>13} {'its delay':>10} {'delay margin':>13} {'caught':>7} {'safe':>7}"
)
for (name, controller), map_axes in zip(designs.items(), bottom.subplots(1, 2), strict=True):
    # The loop, cut at the motor. Its phase margin gives the delay that it bears in continuous time.
    # The package's own margin is half a period less, because the step holds each effort.
    loop = control.ss(A, B, controller.gain, 0)
    _, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    delay = (np.radians(phases % 360) / crossovers).min()
    margins = idapbc_ros.margins(controller)

    # Far from the target, only runs of the nonlinear robot can tell.
    basin = idapbc_ros.basin(controller, count=256)
    print(
        f"{name:10} {np.abs(phases).min():12.1f}° {1e3 * delay:7.1f} ms "
        f"{1e3 * margins.delay:10.1f} ms {basin.share:7.1%} {controller.findings.safe_size:7.1%}"
    )

    run = idapbc_ros.simulate(controller, start={"theta": 0.4}, duration=10)
    run.plot(dict(zip(run.panels[:3], run_axes, strict=True)), label=name)
    idapbc_ros.plot_basin(controller, map_axes, ("theta", "velocity:theta"), side=25)
    map_axes.set_title(name, loc="right")

figure.savefig("compare_designs.png")
