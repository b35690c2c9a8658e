# pe1 --+            +-- pe3
#       p1 ------- p2
# pe2 --+ \       /  +-- pe4
#          +- p3 +
#
# The way back is routed by the fewest hops, so the detour's takes p1-p2.
network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1], agent: "pe1.example:9339"}
    - {name: pe2, addresses: [192.0.2.2], agent: "pe2.example:9339"}
    - {name: pe3, addresses: [192.0.2.3], agent: "pe3.example:9339"}
    - {name: pe4, addresses: [192.0.2.4], agent: "pe4.example:9339"}
    - {name: p1}
    - {name: p2}
    - {name: p3}
  links:
    - {name: pe1-p1, a: {node: pe1}, z: {node: p1, address: 198.51.100.1}}
    - {name: pe2-p1, a: {node: pe2}, z: {node: p1, address: 198.51.100.3}}
    - {name: p1-p2, a: {node: p1}, z: {node: p2}}
    - {name: p1-p3, a: {node: p1}, z: {node: p3}}
    - {name: p3-p2, a: {node: p3}, z: {node: p2}}
    - {name: p2-pe3, a: {node: p2, address: 198.51.100.5}, z: {node: pe3}}
    - {name: p2-pe4, a: {node: p2, address: 198.51.100.7}, z: {node: pe4}}
  profiles:
    - {name: default, interval: 50ms}
    - {name: slow, interval: 1s}
  lsps:
    - {name: pe1-pe3, from: pe1, to: pe3, labels: "101", hops: [pe1-p1, p1-p2, p2-pe3]}
    - {name: pe2-pe4, from: pe2, to: pe4, labels: "102", hops: [pe2-p1, p1-p2, p2-pe4]}
    - {name: pe3-pe1, from: pe3, to: pe1, labels: "103", hops: [p2-pe3, p1-p2, pe1-p1]}
    - {name: pe1-pe2, from: pe1, to: pe2, labels: "104", hops: [pe1-p1, pe2-p1]}
    - {name: pe2-pe1, from: pe2, to: pe1, labels: "105", hops: [pe2-p1, pe1-p1]}
    - {name: pe4-pe3, from: pe4, to: pe3, labels: "106", hops: [p2-pe4, p2-pe3]}
    - {name: pe3-pe4, from: pe3, to: pe4, labels: "107", hops: [p2-pe3, p2-pe4]}
    - {name: detour, from: pe2, to: pe3, labels: "108", hops: [pe2-p1, p1-p3, p3-p2, p2-pe3]}
