"""Starting one of our own modules in another process."""

import sys


def module_command(module: str, *arguments: str) -> list[str]:
    """Like `python -m`, but never importing from the current folder, which may be anyone's."""
    run = f"import runpy; runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    return [sys.executable, "-c", f"import sys; sys.path[:] = {sys.path!r}; {run}", *arguments]
