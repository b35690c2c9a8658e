# Three routers without an agent in a triangle, and a PE on each.
network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1], agent: "pe1.example:9339"}
    - {name: pe2, addresses: [192.0.2.2], agent: "pe2.example:9339"}
    - {name: pe3, addresses: [192.0.2.3], agent: "pe3.example:9339"}
    - {name: p1}
    - {name: p2}
    - {name: p3}
  links:
    - {name: pe1-p1, a: {node: pe1, address: 198.51.100.0}, z: {node: p1, address: 198.51.100.1}}
    - {name: pe2-p2, a: {node: pe2, address: 198.51.100.2}, z: {node: p2, address: 198.51.100.3}}
    - {name: pe3-p3, a: {node: pe3, address: 198.51.100.4}, z: {node: p3, address: 198.51.100.5}}
    - {name: p1-p2, a: {node: p1, address: 198.51.100.6}, z: {node: p2, address: 198.51.100.7}}
    - {name: p1-p3, a: {node: p1, address: 198.51.100.8}, z: {node: p3, address: 198.51.100.9}}
    - {name: p2-p3, a: {node: p2, address: 198.51.100.10}, z: {node: p3, address: 198.51.100.11}}
  profiles:
    - {name: default, interval: 300ms}
  lsps:
    - {name: pe1-pe2, from: pe1, to: pe2, labels: "112", hops: [pe1-p1, p1-p2, pe2-p2]}
    - {name: pe1-pe3, from: pe1, to: pe3, labels: "113", hops: [pe1-p1, p1-p3, pe3-p3]}
    - {name: pe2-pe1, from: pe2, to: pe1, labels: "121", hops: [pe2-p2, p1-p2, pe1-p1]}
    - {name: pe2-pe3, from: pe2, to: pe3, labels: "123", hops: [pe2-p2, p2-p3, pe3-p3]}
    - {name: pe3-pe1, from: pe3, to: pe1, labels: "131", hops: [pe3-p3, p1-p3, pe1-p1]}
    - {name: pe3-pe2, from: pe3, to: pe2, labels: "132", hops: [pe3-p3, p2-p3, pe2-p2]}
