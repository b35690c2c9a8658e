#   pe1          pe2
#      \        /
#       c1--c2--c3
#      / \     / \
#   pe3  d1--d2   pe4
#
# Only the PEs have agents, and none is next to c2, d1 or d2.
network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1], agent: "192.0.2.1:9339"}
    - {name: pe2, addresses: [192.0.2.2], agent: "192.0.2.2:9339"}
    - {name: pe3, addresses: [192.0.2.3], agent: "192.0.2.3:9339"}
    - {name: pe4, addresses: [192.0.2.4], agent: "192.0.2.4:9339"}
    - {name: c1, addresses: [192.0.2.11]}
    - {name: c2, addresses: [192.0.2.12]}
    - {name: c3, addresses: [192.0.2.13]}
    - {name: d1, addresses: [192.0.2.14]}
    - {name: d2, addresses: [192.0.2.15]}
  links:
    - {name: pe1-c1, a: {node: pe1, interface: to-c1, address: 198.51.100.0}, z: {node: c1, interface: to-pe1, address: 198.51.100.1}}
    - {name: c1-c2, a: {node: c1, interface: to-c2, address: 198.51.100.2}, z: {node: c2, interface: to-c1, address: 198.51.100.3}}
    - {name: c2-c3, a: {node: c2, interface: to-c3, address: 198.51.100.4}, z: {node: c3, interface: to-c2, address: 198.51.100.5}}
    - {name: c3-pe2, a: {node: c3, interface: to-pe2, address: 198.51.100.6}, z: {node: pe2, interface: to-c3, address: 198.51.100.7}}
    - {name: c1-d1, a: {node: c1, interface: to-d1, address: 198.51.100.8}, z: {node: d1, interface: to-c1, address: 198.51.100.9}}
    - {name: d1-d2, a: {node: d1, interface: to-d2, address: 198.51.100.10}, z: {node: d2, interface: to-d1, address: 198.51.100.11}}
    - {name: d2-c3, a: {node: d2, interface: to-c3, address: 198.51.100.12}, z: {node: c3, interface: to-d2, address: 198.51.100.13}}
    - {name: pe3-c1, a: {node: pe3, interface: to-c1, address: 198.51.100.14}, z: {node: c1, interface: to-pe3, address: 198.51.100.15}}
    - {name: pe4-c3, a: {node: pe4, interface: to-c3, address: 198.51.100.16}, z: {node: c3, interface: to-pe4, address: 198.51.100.17}}
  profiles:
    - {name: default, interval: 300ms}
  meshes:
    - {name: m, nodes: [pe1, pe2]}
