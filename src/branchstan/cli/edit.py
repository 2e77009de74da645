"""branchstan edit"""

from __future__ import annotations

import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import click


@click.command()
@click.argument("design", type=click.Path(dir_okay=False, path_type=Path), required=False)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port on 127.0.0.1. By default, any free one.",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(design: Path | None, port: int, no_browser: bool) -> None:
    """Draw a study in the browser, and see at once what it can estimate.

    DESIGN is the file to open and save; it need not exist yet. Without it, the page offers the
    design as a download.
    """
    import webbrowser

    from branchstan.editor.server import serving

    # Being told to end is as Ctrl-C, so that the copies of loaded data are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with serving(design, port) as server, suppress(KeyboardInterrupt):
        click.echo(f"The editor is at {server.url}")
        click.echo("Save in the page, then stop it with Ctrl-C.", err=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        while True:
            time.sleep(3600)
