# A made-up network of eight cities. One duct is declared, and outages.csv shows another.
version: 1
risks:
  duct: {probability: 0.0004}
switches:
  ams: {dpid: 1, domain: west, position: [4.9, 52.4]}
  lon: {dpid: 2, domain: west, position: [-0.1, 51.5]}
  par: {dpid: 3, domain: west, position: [2.4, 48.9]}
  fra: {dpid: 4, domain: centre, position: [8.7, 50.1]}
  ham: {dpid: 5, domain: centre, position: [10.0, 53.6]}
  zrh: {dpid: 6, domain: centre, position: [8.5, 47.4]}
  pra: {dpid: 7, domain: east, position: [14.4, 50.1]}
  vie: {dpid: 8, domain: east, position: [16.4, 48.2]}
links:
  - {ends: [ams, lon], capacity_mbps: 100, risks: [duct]}
  - {ends: [ams, par], capacity_mbps: 100, risks: [duct]}
  - {ends: [lon, par], capacity_mbps: 100}
  - {ends: [ams, fra], capacity_mbps: 100}
  - {ends: [ams, ham], capacity_mbps: 100}
  - {ends: [par, zrh], capacity_mbps: 100}
  - {ends: [fra, ham], capacity_mbps: 100}
  - {ends: [fra, zrh], capacity_mbps: 100}
  - {ends: [fra, vie], capacity_mbps: 100}
  - {ends: [ham, pra], capacity_mbps: 100}
  - {ends: [zrh, vie], capacity_mbps: 100}
  - {ends: [pra, vie], capacity_mbps: 100}
