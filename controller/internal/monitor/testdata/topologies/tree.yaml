#             +-- west --+-- w1
# h --- core -+          +-- w2 (silent)
#             +-- east --+-- e1
#                        +-- vendor (no agent)
# East is a tail too.
network:
  nodes:
    - {name: h, addresses: [192.0.2.1], agent: "h.example:9339"}
    - {name: w1, addresses: [192.0.2.2], agent: "w1.example:9339"}
    - {name: w2, addresses: [192.0.2.3], agent: "w2.example:9339"}
    - {name: east, addresses: [192.0.2.4], agent: "east.example:9339"}
    - {name: e1, addresses: [192.0.2.5], agent: "e1.example:9339"}
    - {name: vendor, addresses: [192.0.2.6]}
    - {name: core}
    - {name: west}
  links:
    - {name: h-core, a: {node: h}, z: {node: core, address: 198.51.100.1}}
    - {name: core-west, a: {node: core}, z: {node: west}}
    - {name: core-east, a: {node: core}, z: {node: east}}
    - {name: west-w1, a: {node: west, address: 198.51.100.3}, z: {node: w1}}
    - {name: west-w2, a: {node: west}, z: {node: w2}}
    - {name: east-e1, a: {node: east}, z: {node: e1}}
    - {name: east-vendor, a: {node: east}, z: {node: vendor}}
  profiles:
    - {name: default, interval: 50ms}
  trees:
    - name: tv
      head: h
      fec: {mldp: {lsp-id: 1}}
      labels: 500
      links: [h-core, core-west, core-east, west-w1, west-w2, east-e1, east-vendor]
      tails:
        - {node: w1}
        - {node: w2, mode: silent}
        - {node: east}
        - {node: e1}
        - {node: vendor}
