"""The settings of Open vSwitch's bridges that OpenFlow cannot see, for `fatewise connect`."""
