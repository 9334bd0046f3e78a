"""The running network: Open vSwitch, its controllers, failures and traffic."""
