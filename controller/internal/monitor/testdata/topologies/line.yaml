# a --- b --- c
#
# Only a and c have agents.
network:
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "192.0.2.1:9339"}
    - {name: b, addresses: [192.0.2.2]}
    - {name: c, addresses: [192.0.2.3], agent: "192.0.2.3:9339"}
  links:
    - {name: ab, a: {node: a, interface: to-b, address: 198.51.100.0}, z: {node: b, interface: to-a, address: 198.51.100.1}}
    - {name: bc, a: {node: b, interface: to-c, address: 198.51.100.2}, z: {node: c, interface: to-b, address: 198.51.100.3}}
  profiles:
    - {name: default, interval: 300ms}
  meshes:
    - {name: m, nodes: [a, c]}
