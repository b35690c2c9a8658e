#      +---- p1 ----+
#     /     /  \     \
#   pe1  pe2    |    pe3
#     \     \  /     /
#      +---- p2 ----+
#
# Each PE has a link to p1 and one to p2. Only the PEs have agents.
network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1], agent: "192.0.2.1:9339"}
    - {name: pe2, addresses: [192.0.2.2], agent: "192.0.2.2:9339"}
    - {name: pe3, addresses: [192.0.2.3], agent: "192.0.2.3:9339"}
    - {name: p1, addresses: [192.0.2.11]}
    - {name: p2, addresses: [192.0.2.12]}
  links:
    - {name: pe1-p1, a: {node: pe1, interface: to-p1, address: 198.51.100.0}, z: {node: p1, interface: to-pe1, address: 198.51.100.1}}
    - {name: pe1-p2, a: {node: pe1, interface: to-p2, address: 198.51.100.2}, z: {node: p2, interface: to-pe1, address: 198.51.100.3}}
    - {name: pe2-p1, a: {node: pe2, interface: to-p1, address: 198.51.100.4}, z: {node: p1, interface: to-pe2, address: 198.51.100.5}}
    - {name: pe2-p2, a: {node: pe2, interface: to-p2, address: 198.51.100.6}, z: {node: p2, interface: to-pe2, address: 198.51.100.7}}
    - {name: pe3-p1, a: {node: pe3, interface: to-p1, address: 198.51.100.8}, z: {node: p1, interface: to-pe3, address: 198.51.100.9}}
    - {name: pe3-p2, a: {node: pe3, interface: to-p2, address: 198.51.100.10}, z: {node: p2, interface: to-pe3, address: 198.51.100.11}}
    - {name: p1-p2, a: {node: p1, interface: to-p2, address: 198.51.100.12}, z: {node: p2, interface: to-p1, address: 198.51.100.13}}
  profiles:
    - {name: default, interval: 300ms}
  meshes:
    - {name: core, nodes: [pe1, pe2, pe3]}
