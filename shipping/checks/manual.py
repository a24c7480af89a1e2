"""Run the manual's commands and snippets as a reader would, from the top of the checkout."""

import re
import subprocess
import sys
from pathlib import Path

# In this order, since the tutorial makes the demo. The README's commands have checks of their own.
PAGES = {
    "docs/tutorial.md": ("sh", "python"),
    "README.md": ("python",),
    "docs/coming-from.md": ("python",),
}


def run_page(page: str, languages: tuple[str, ...]) -> None:
    blocks = re.findall(rf"```({'|'.join(languages)})\n(.*?)```", Path(page).read_text(), re.DOTALL)
    if not blocks:
        sys.exit(f"{page} has nothing to run.")
    names: dict[str, object] = {}
    for language, code in blocks:
        print(f"{page}: {code.splitlines()[0]}", flush=True)
        if language == "sh":
            subprocess.run(["bash", "-euc", code], check=True)
        else:
            exec(compile(code, page, "exec"), names)


if __name__ == "__main__":
    for page, languages in PAGES.items():
        run_page(page, languages)
