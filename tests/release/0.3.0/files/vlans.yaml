# Two VLANs on a ring of four, and a router that has a leg in both.
#
#     sudo fatewise lab examples/vlans.yaml
#
# The lab puts a host on each of these ports, h1 to h5 in this order.
version: 1
switches:
  office:
    dpid: 1
    ports:
      3: {native_vlan: 10}
      4: {native_vlan: 20}
  hall:
    dpid: 2
  workshop:
    dpid: 3
    ports:
      3: {native_vlan: 10}
      4: {native_vlan: 20}
  basement:
    dpid: 4
    ports:
      3: {tagged_vlans: [10, 20]} # the router
links:
  - ends: [office, hall]
  - ends: [hall, workshop]
  - ends: [workshop, basement]
  - ends: [basement, office]
