"""A simulated controller's API on a real socket."""

import logging
import threading
from contextlib import contextmanager

from werkzeug.serving import make_server


@contextmanager
def serving(sim):
    """Gives its port. Hold `sim.lock` to change the simulation while a page is polling it."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    sim.lock = threading.Lock()

    def application(environment, start):
        with sim.lock:
            return list(sim.api.application(environment, start))

    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server.port
    finally:
        server.shutdown()
        server.server_close()
