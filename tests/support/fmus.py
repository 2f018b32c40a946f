"""FMUs, built by pythonfmu and pythonfmu3."""

import re
import subprocess
import sys

from dynotune import templates


def build_fmu(folder, name, source, builder="pythonfmu"):
    """In a process of its own, since the builder imports the model."""
    (folder / f"{name}.py").write_text(source, encoding="utf-8")
    command = [sys.executable, "-m", builder, "build", "-f", f"{name}.py"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.fmu"


def build_fmu_of_template(folder):
    lines = re.findall(r"^# {5}(.*)$", templates.read("fmu"), re.MULTILINE)
    return build_fmu(folder, "engine", "\n".join(lines))
