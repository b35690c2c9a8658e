#             +-- west --+-- w1
# h --- core -+          +-- w2
#             +-- mid --- far
# Every channel goes to w1, w2 and far.
network:
  nodes:
    - {name: h, addresses: [192.0.2.1], agent: "h.example:9339"}
    - {name: w1, addresses: [192.0.2.2], agent: "w1.example:9339"}
    - {name: w2, addresses: [192.0.2.3], agent: "w2.example:9339"}
    - {name: far, addresses: [192.0.2.4], agent: "far.example:9339"}
    - {name: mid}
    - {name: core}
    - {name: west}
  links:
    - {name: h-core, a: {node: h}, z: {node: core, address: 198.51.100.1}}
    - {name: core-west, a: {node: core}, z: {node: west}}
    - {name: west-w1, a: {node: west}, z: {node: w1}}
    - {name: west-w2, a: {node: west}, z: {node: w2}}
    - {name: core-mid, a: {node: core}, z: {node: mid}}
    - {name: mid-far, a: {node: mid}, z: {node: far}}
  profiles:
    - {name: default, interval: 50ms}
  receiver-groups:
    - name: sites
      links: [h-core, core-west, west-w1, west-w2, core-mid, mid-far]
      tails: [{node: w1}, {node: w2}, {node: far}]
  trees:
    - {name: film, head: h, fec: {mldp: {lsp-id: 1}}, labels: 501, receivers: sites}
    - {name: news, head: h, fec: {mldp: {lsp-id: 2}}, labels: 502, receivers: sites}
    - {name: sport, head: h, fec: {mldp: {lsp-id: 3}}, labels: 503, receivers: sites}
