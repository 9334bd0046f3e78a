"""What controllers share through etcd: the election, the leader's state and the adverts."""
