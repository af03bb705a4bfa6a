"""Builds and runs the manual's C, C++ and CMake samples. A `text` block right after a sample is what it prints."""

import re

import pytest
from native import ROOT, install, need, program, run

SAMPLE = re.compile(r"^```(c|cpp|cmake)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
SAMPLES = {
    f"{page.stem}-{k}": sample
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    for k, sample in enumerate(SAMPLE.findall(page.read_text("utf-8")))
}


@pytest.mark.parametrize("name", [name for name, (language, _, _) in SAMPLES.items() if language != "cmake"])
def test_sample_runs(name, tmp_path):
    language, code, printed = SAMPLES[name]
    source = tmp_path / f"main.{language}"
    source.write_text(code, "utf-8")
    output = run(program(source)).stdout
    assert output
    assert printed in ("", output)


def test_cmake_sample_builds_the_first_c_sample(tmp_path):
    need("cmake")
    (project,) = (code for language, code, _ in SAMPLES.values() if language == "cmake")
    code, printed = next(sample[1:] for name, sample in SAMPLES.items() if name.startswith("c-") and sample[0] == "c")
    (tmp_path / "CMakeLists.txt").write_text(project)
    (tmp_path / "main.c").write_text(code, "utf-8")
    install(PREFIX=tmp_path / "prefix")
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build", f"-DCMAKE_PREFIX_PATH={tmp_path}/prefix")
    run("cmake", "--build", tmp_path / "build")
    assert run(tmp_path / "build" / "first").stdout == printed
