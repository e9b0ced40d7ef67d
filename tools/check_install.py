"""Installs ubms as users do, from a wheel and from the git URL, and tries it outside the checkout."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HEAVY = {"matplotlib", "numpy", "scipy", "pyarrow", "PySide6", "pyqtgraph", "paho"}


def run(*command: object, cwd: Path, status: int = 0) -> subprocess.CompletedProcess[str]:
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=900)
    if done.returncode != status:
        sys.exit(f"{' '.join(map(str, command))} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done


def require(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {what}")
    print(f"  ok: {what}", flush=True)


def try_install(source: object, folder: Path) -> None:
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    python, ubms = scripts / "python", scripts / "ubms"
    run(python, "-m", "pip", "install", "--quiet", source, cwd=folder)

    result = json.loads(run(ubms, "sim", "run", "faults", "--json", cwd=folder).stdout)
    require(result["status"]["cells_mv"], f"a shipped example runs, on {result['runtime']}")

    with subprocess.Popen([ubms, "sim", "serve"], cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            port = server.stdout.readline().strip()
            arguments = ("-X", "importtime", "-m", "ubms_host", "status", "--json", "--port", port)
            status = run(python, *arguments, cwd=folder)
        finally:
            server.terminate()
    require(len(json.loads(status.stdout)["cells_mv"]) == 4, "ubms status reads a simulated board")
    imported = {line.rpartition("|")[2].strip() for line in status.stderr.splitlines()}
    require("serial" in imported and not imported & HEAVY, "it imports no heavy library")

    run(ubms, "flash", "--board", "pico", "--compile-only", "compiled", cwd=folder)
    require((folder / "compiled/ubms/app.mpy").is_file(), "the firmware compiles")

    (folder / "log.csv").write_text("time_s,current_a,voltage_v\n0,0,3.7\n")
    for extra, arguments_without in (
        ("gui", ["gui"]),
        ("mqtt", ["mqtt", "--broker", "127.0.0.1", "--port", "loop://"]),
        ("cell", ["cell", "convert", "log.csv", "--out", "out.csv"]),
    ):
        refusal = run(ubms, *arguments_without, cwd=folder, status=1).stderr
        require(f"[{extra}]" in refusal, f"without the {extra} extra, it says how to install it")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, cwd=folder)
        sources = {"wheel": next(folder.glob("ubms-*.whl")), "git": f"git+{ROOT.as_uri()}"}
        for kind, source in sources.items():
            print(f"From {kind}:", flush=True)
            (folder / kind).mkdir()
            try_install(source, folder / kind)


if __name__ == "__main__":
    main()
