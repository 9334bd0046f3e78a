version: 1
listen: 127.0.0.1:7653
http: 8181
state: state
topology: net.yaml
history: outages.csv
window: 100000
strategy: suurballe
max-stretch: 2
stable_after: 5
splits: even
framework: os-ken
reservations:
  - {source: 10.0.0.1, target: 10.0.0.2, mbps: 5, protocol: udp, port: 5001, protection: double}
