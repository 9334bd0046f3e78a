"""The wire: Ryu or os-ken, eventlet, and the OpenFlow messages."""

import os
import warnings

# eventlet announces its retirement on import, which is nothing that an operator can act on.
warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
# Nothing here looks up names while running, and eventlet's resolver is slow to import.
os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")
