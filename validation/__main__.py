"""`python -m validation [NAME ...]` regenerates the pages under docs/validation."""

import importlib
import pkgutil
import subprocess
import sys
import time

import validation
from validation.kept import fingerprint
from validation.pages import REFERENCE_DATA, ROOT

_CODE = tuple(f"{top}/**/*.py" for top in ("connectors", "soft_sensors", "twin", "validation"))


def main() -> None:
    """Run the named modules, or all that make a page."""
    if not REFERENCE_DATA.is_dir():
        sys.exit("validation needs the reference measurements in ../shared/data")
    found = [m.name for m in pkgutil.iter_modules(validation.__path__) if m.name != "__main__"]
    modules = {name: importlib.import_module(f"validation.{name}") for name in found}
    pages = [name for name, module in modules.items() if hasattr(module, "main")]
    if unknown := set(sys.argv[1:]) - set(pages):
        sys.exit(f"no page named {', '.join(unknown)}; choose from: {', '.join(pages)}")
    names, began_s = sys.argv[1:] or pages, time.perf_counter()
    if len(names) == 1:
        modules[names[0]].main()
        print(f"{names[0]}: {time.perf_counter() - began_s:.0f} s", flush=True)
        return
    # A page that this same code has made is done, so that a stopped run goes on where it was.
    made = ROOT / "build" / "validation" / fingerprint(_CODE)
    made.mkdir(parents=True, exist_ok=True)
    for name in names:
        if (made / name).exists() and not sys.argv[1:]:
            print(f"{name}: already made by this code", flush=True)
            continue
        # Each in a fresh process: memory that one page frees could hide a leak from the next.
        if status := subprocess.run([sys.executable, "-m", "validation", name]).returncode:
            sys.exit(status)
        (made / name).touch()


if __name__ == "__main__":
    main()
