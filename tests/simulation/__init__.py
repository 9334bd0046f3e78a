"""The real daemon on imaginary switches, sockets and etcd, in imaginary time.

A test steps it by hand, as a `scripted.Simulation`, and `tests/races` runs it by a seed. It is for
speed and for timing. The lab tests are the proof.
"""
