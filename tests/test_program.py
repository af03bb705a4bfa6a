"""The program malm, as a person and a modelling language run it."""

import re
import struct
import subprocess

import numpy as np
import pytest
from native import OWN_CONSOLE, ROOT, VERSION, attempt, malm_program, press_ctrl_c

import pymalm
from benchmarks import sol

HS71 = (ROOT / "benchmarks" / "hs71.nl").read_text()
SOLUTION = [1, 4.743, 3.82115, 1.379408]
CLASH = HS71.replace("2 25\n", "2 200\n")  # on the sphere, the product is at most 100


@pytest.fixture
def malm(tmp_path):
    def run(*arguments, model=HS71, **variables):
        (tmp_path / "m.nl").write_bytes(model if isinstance(model, bytes) else model.encode())
        return attempt(malm_program(), *arguments, cwd=tmp_path, **{"malm_options": ""} | variables)

    return run


def steps(done):
    return int(re.search(r"^Steps +(\d+)", done.stdout, re.MULTILINE)[1])


def with_segments(text):
    return HS71.replace("C0\n", f"{text}C0\n")


def test_version_and_help(malm):
    assert malm("-v").stdout == malm("--version").stdout == f"MALM {VERSION}\n"
    done = malm("--help")
    listed = set(re.findall(r"^  (\w+)  \(", done.stdout, re.MULTILINE))
    core = set(pymalm.describe_options()) - {"disp", "jac_sparsity", "hess_sparsity"}
    assert done.returncode == 0
    assert listed > core
    assert listed - core - set(re.findall(r"`(\w+)`", (ROOT / "docs/modelling.md").read_text("utf-8"))) == set()


def test_by_hand_prints_the_steps_and_the_point_and_writes_nothing(malm, tmp_path):
    done = malm("m.nl")
    assert (done.returncode, done.stderr) == (0, "")
    assert len(re.findall(r"^ +#\d+ ", done.stdout, re.MULTILINE)) == steps(done) > 0
    np.testing.assert_allclose(np.array(re.findall(r"x\[\d\] +(\S+)", done.stdout), float), SOLUTION, atol=1e-5)
    assert not re.search(r"^\s*\d", done.stdout, re.MULTILINE)
    assert [file.name for file in tmp_path.iterdir()] == ["m.nl"]
    assert "#1" not in malm("m", "print_level=3").stdout
    assert malm("m", "-s", "print_level=0").stdout == ""
    assert sol.read(tmp_path / "m.sol").code == 0


def test_summary_names_the_worst_rows_in_order_and_harmlessly(malm, tmp_path):
    (tmp_path / "m.row").write_text("product\x1b[2J\nsphere\ncost\n")
    done = malm("m.nl", model=CLASH)
    assert done.returncode == 1
    assert "INFEASIBLE" in done.stdout
    assert "\x1b" not in done.stdout
    rows = re.findall(r'^  row "?([a-z]+)\S* +(\S+)', done.stdout.partition("Worst rows")[2], re.MULTILINE)
    assert {name for name, _ in rows} == {"product", "sphere"}
    assert float(rows[0][1]) > float(rows[1][1])
    softened = malm("m.nl", "omega=0.1", model=CLASH)
    assert softened.returncode == 0
    assert "row sphere" in softened.stdout.partition("Worst soft rows")[2]


@pytest.mark.parametrize(
    ("model", "options", "code"),
    [
        (HS71, [], 0),
        (CLASH, [], 200),
        (HS71.replace("0 1 5\n", "3\n").replace("2 25\n4 40\n", "3\n3\n"), [], 300),
        (HS71, ["max_iter=1"], 400),
        (HS71, ["max_cpu_time=0"], 401),
        (HS71.replace("O0 0\n", "O0 0\no43\no16\n"), [], 550),
    ],
)
def test_ampl_gets_a_solution_file_and_status_0_for_every_ending(malm, tmp_path, model, options, code):
    assert malm("m", "-AMPL", *options, model=model).returncode == 0
    answer = sol.read(tmp_path / "m.sol")
    assert (answer.code, answer.counts) == (code, [3, 1, 1, 0, 2, 2, 4, 4])
    assert np.isfinite([*answer.primals, *answer.duals]).all()


def test_binary_model_gets_a_binary_solution(malm, tmp_path):
    """Maximises x + 3y with x + y ≤ 3, x ≥ 0 and 0 ≤ y ≤ 2."""
    header = b"b3 0 1 0\n2 1 1 0 0\n0 0\n0 0\n0 0 0\n0 0 1 1\n0 0 0 0 0\n2 2\n0 0\n0 0 0 0 0\n"
    segments = [
        ("cicd", b"C", 0, b"n", 0), ("ciicd", b"O", 0, 1, b"n", 0), ("ccd", b"r", b"1", 3),
        ("ccdcdd", b"b", b"2", 0, b"0", 0, 2), ("cii", b"k", 1, 1),
        ("ciiidid", b"J", 0, 2, 0, 1, 1, 1), ("ciiidid", b"G", 0, 2, 0, 1, 1, 3),
    ]  # fmt: skip
    malm("m.nl", "-AMPL", model=header + b"".join(struct.pack(f"<{form}", *values) for form, *values in segments))
    assert (tmp_path / "m.sol").read_bytes()[4:10] == b"binary"
    answer = sol.read(tmp_path / "m.sol")
    assert (answer.code, answer.counts) == (0, [3, 0, 1, 0, 1, 1, 2, 2])
    assert [*answer.primals, *answer.duals] == pytest.approx([1, 2, 1], abs=1e-7)
    assert answer.suffixes["ipopt_zU_out"] == pytest.approx({0: 0, 1: 2}, abs=1e-7)
    assert answer.suffixes["ipopt_zL_out"] == pytest.approx({0: 0, 1: 0}, abs=1e-7)


def test_later_sources_of_options_win(malm, tmp_path):
    (tmp_path / "malm.opt").write_text("# a comment\nmax_iter 1  # another\r\n\nmu_strategy adaptive\n")
    (tmp_path / "my file").write_text("maxiter = 2\n")
    assert steps(malm("m")) == 1
    assert steps(malm("m", 'option_file_name="my file"')) == 2
    assert steps(malm("m", malm_options='option_file_name="my file" sb yes')) == 2
    assert steps(malm("m", malm_options="tol = 1e-9 max_iter 3")) == 3
    assert steps(malm("m", "maxit=4", malm_options="max_iter=3")) == 4


def test_ipopt_s_options(malm, tmp_path):
    done = malm("m", "-s", "constr_viol_tol=1e-8", 'linear_solver="ma27"', malm_options="constr_viol_tol=1e-8")
    assert re.findall("Warning: The option (.*?) ", done.stdout) == ["constr_viol_tol"]
    for name in ("hessian", "jacobian", "gradient"):
        estimated = malm("m", "-s", f"{name}_approximation=finite-difference-values")
        assert estimated.stdout.partition("#1")[2].partition("Steps")[0] not in done.stdout
        np.testing.assert_allclose(sol.read(tmp_path / "m.sol").primals, SOLUTION, atol=1e-5)

    maximised = HS71.replace("O0 0\n", "O0 1\n")
    malm("m", "-s", model=maximised)
    expected = sol.read(tmp_path / "m.sol")
    assert malm("m", "-s", "obj_scaling_factor", "-1", "derivative_test=second-order").returncode == 0
    reversed_ = sol.read(tmp_path / "m.sol")
    assert [*reversed_.primals, *reversed_.duals] == pytest.approx([*expected.primals, *expected.duals])


def test_scales_and_multipliers_are_used_unless_an_option_declines(malm):
    def log(*options, model):
        return malm("m", *options, model=model).stdout.partition("Steps")[0]

    plain = log(model=HS71)
    for segments, refusal in [
        ("S4 1 scaling_factor\n1 1000\n", "nlp_scaling_method=gradient-based"),
        ("d2\n0 0.55\n1 -0.16\n", "warm_start_init_point=no"),
    ]:
        assert log(model=with_segments(segments)) != plain == log(refusal, model=with_segments(segments))


def test_integers_and_the_choice_of_objective(malm):
    whole = HS71.replace(" 0 0 0 0 0\n 8 4", " 0 0 1 0 0\n 8 4")
    assert "relax_integers" in malm("m", model=whole).stderr
    assert malm("m", "relax_integers=yes", model=whole).returncode == 0
    assert "no objective" in malm("m", "objno=0").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "no model is given"),
        (["absent"], "absent.nl"),
        (["m", "--tol=1"], 'unknown flag "--tol=1"'),
        (["m", "-AMPL", "omgea=1"], 'unknown option "omgea"'),
        (["m", "omega=-1"], "omega takes 0 or more"),
        (["m", "max_iter=many"], "max_iter: "),
        (["m", "tol"], '"tol" has no value'),
        (["m", "tol=", "omega=1"], '"tol" has no value'),
        (["m", "objno=2"], "no objective 2"),
        (["m", "option_file_name=absent"], "cannot read the option file"),
        (["m", "option_file_name=m.nl"], "m.nl, line "),
    ],
)
def test_bad_input_is_refused_by_name(malm, tmp_path, arguments, words):
    done = malm(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert not (tmp_path / "m.sol").exists()


def test_solution_that_cannot_be_written_is_an_error(malm, tmp_path):
    (tmp_path / "m.sol").mkdir()
    done = malm("m", "-AMPL")
    assert done.returncode == 2
    assert "cannot write m.sol" in done.stderr
    assert sorted(file.name for file in tmp_path.iterdir()) == ["m.nl", "m.sol"]


def chained_valley(n):
    """Rosenbrock's chain, which takes more than n steps from this start."""
    terms = "".join(f"o2\nn100\no5\no1\nv{j + 1}\no5\nv{j}\nn2\nn2\no5\no1\nn1\nv{j}\nn2\n" for j in range(n - 1))
    start, slopes = "".join(f"{j} {1 if j % 2 else -1.2}\n" for j in range(n)), "".join(f"{j} 0\n" for j in range(n))
    header = f"g3 1 1 0\n{n} 0 1 0 0\n0 1\n0 0\n0 {n} 0\n0 0 0 1\n0 0 0 0 0\n0 {n}\n0 0\n0 0 0 0 0\n"
    return f"{header}O0 0\no54\n{2 * n - 2}\n{terms}x{n}\n{start}b\n" + "3\n" * n + f"G0 {n}\n{slopes}"


@pytest.mark.parametrize(("flags", "status"), [([], 130), (["-AMPL"], 0)])
def test_ctrl_c_leaves_the_best_point(tmp_path, flags, status):
    def valley(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    (tmp_path / "m.nl").write_text(chained_valley(5000))
    command = [malm_program(), tmp_path / "m.nl", "maxiter=100000", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **OWN_CONSOLE) as process:
        third = next(line for line in process.stdout if "#3 " in line)
        press_ctrl_c(process)
        assert "STOPPED" in process.stdout.read()
    answer = sol.read(tmp_path / "m.sol")
    assert (process.returncode, answer.code) == (status, 403)
    assert valley(answer.primals) <= float(third.split()[1]) * (1 + 1e-8)
