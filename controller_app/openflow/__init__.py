"""The wire: Ryu or os-ken, eventlet, and the OpenFlow messages."""

import warnings

# eventlet announces its retirement on import, which is nothing that an operator can act on.
warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
