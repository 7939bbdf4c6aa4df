import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page, program="eegbench"):
    """The arguments of each call in the page's shell blocks, and of each run with overrides in its prose."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    lines += re.findall(r"`(eegbench train \w[^`]*=[^`]*)`", page.read_text())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith(f"{program} ")]
