"""Runs the example notebooks, and `disp`, on a real Jupyter kernel."""

import os
from itertools import pairwise
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

import pymalm

EXAMPLES = Path(__file__).parents[1] / "examples"

# A last cell for each notebook, which checks what its text claims.
CLAIMS = {
    "first_solve": """
assert result.success and all(each.success for each in [*path, *results])
assert np.allclose(path[0].x, 1, atol=0.1) and abs(path[-1].x[0]) < 1e-3
angles = np.linspace(0, 2 * np.pi, 100_000)
assert abs(best.fun - ripples(2 * np.array([np.cos(angles), np.sin(angles)])).min()) < 1e-6
assert results[-1].fun > best.fun + 0.1
""",
    "constrained_fit": """
assert abs(plain[0] - truth)[0] > 2 * plain.result.stderr[0] and (abs(robust[0] - truth) < robust.result.stderr).all()
assert list(np.flatnonzero(robust.result.weights < 0.1)) == [4, 15]
fit, free = fit.result, free.result
assert fit.success and free.success and abs(fit.x[0] + fit.x[2] - 1) < 1e-8
assert (abs(fit.x - truth) < 3 * fit.stderr).all()
assert np.isclose(fit.stderr[0], fit.stderr[2]) and free.stderr[1] > 1.5 * fit.stderr[1]
""",
    "clashing_rows": """
assert hard.solver.termination_condition == pyo.TerminationCondition.infeasible and "[" in hard.solver.message
assert pyo.check_optimal_termination(soft) and pyo.check_optimal_termination(again)
assert suspect == ("flow", "waste") and max(abs(after[meter]) for meter in METERS if meter != suspect) < 1
assert max(abs(row.body() - row.ub) for row in [*m.mass.values(), *m.salts.values()]) < 1e-6
""",
    "sensitivity": """
near = changes > s.below[0] + 0.1
assert np.allclose(flows[near], result.x + np.outer(changes[near], s.x[:, 0]), atol=0.02)
assert np.allclose(flows[changes < s.below[0] - 0.1, 0], 1.7) and -1 < s.below[0] < -0.1
assert fit.success and (abs(fit.x - resistance) < 3 * fit.stderr).all() and fit.stderr.max() < 0.3
""",
    "optimal_control": """
assert result.success and gap < np.radians(2)
assert np.isclose(abs(torque).max(), TORQUE)
""",
}


def execute(notebook, folder, on_message=lambda message: None):
    class Client(NotebookClient):
        def process_message(self, message, *rest):
            on_message(message)
            return super().process_message(message, *rest)

    # Without folders to search, the kernel is this interpreter, whatever else is installed.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_spec_manager=specs, transport="ipc", ip=str(folder / "kernel"))
    environment = os.environ | {"PYTHONPATH": str(Path(pymalm.__file__).parents[1]), "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    Client(notebook, km=manager, timeout=120).execute(env=environment, cwd=str(folder), cleanup_kc=True)
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_example_runs_and_its_claims_hold(path, tmp_path_factory):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(new_code_cell(CLAIMS[path.stem]))
    outputs = [output for cell in execute(notebook, tmp_path_factory.mktemp("nb")) for output in cell]
    assert {"text/html", "image/png"} <= {kind for output in outputs for kind in output.get("data", ())}
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []


def test_live_display_and_notebook_functions(tmp_path_factory):
    cells = [
        """
import contextlib, io, multiprocessing, time, pymalm
def valley(x):
    return (1 - x[0])**2 + 100 * (x[1] - x[0]**2)**2
def solve(**settings):
    return pymalm.minimize(valley, [-1.2, 1], disp=True, **settings)
""",
        "result = solve(callback=lambda x: time.sleep(0.03))",
        "result = solve(maxiter=3, callback=lambda x: solve(maxiter=2))",
        """
with contextlib.suppress(ZeroDivisionError):
    solve(callback=lambda x: 1 / 0)
result = solve()
""",
        """
with contextlib.redirect_stdout(io.StringIO()) as text:
    result = solve()
assert len(text.getvalue().splitlines()) > result.nit
""",
        """
for method in ("fork", "spawn"):
    multiprocessing.set_start_method(method, force=True)
    results = pymalm.multistart(lambda x: valley(x), None, [[0, 0], [2, 2]], workers=2, progress=True)
    assert [each.success for each in results] == [True, True]
""",
    ]
    messages = []
    notebook = new_notebook(cells=[new_code_cell(cell) for cell in cells])
    _, slow, nested, failed, redirected, _ = execute(notebook, tmp_path_factory.mktemp("nb"), messages.append)

    def statuses(outputs):
        return [output.data["text/plain"].splitlines()[-1].split()[0] for output in outputs]

    assert statuses(slow) == ["CONVERGED:"]
    assert statuses(nested) == ["ITERATION_LIMIT:"] * 4
    assert [len(output.data["text/plain"].splitlines()) - 2 for output in nested] == [3, 2, 2, 2]
    assert statuses(failed) == ["Step", "CONVERGED:"]
    assert redirected == []

    drawn = [message for message in messages if message["msg_type"].endswith("display_data")]
    live = [message for message in drawn if message["content"]["transient"] == drawn[0]["content"]["transient"]]
    assert len(live) >= 3
    times = [message["header"]["date"].timestamp() for message in live[:-1]]
    assert min(later - earlier for earlier, later in pairwise(times)) > 0.2
