#           +-- near
# h --- a --+-- b --- c --- far
#           +-- d --- e (to c)
# The way by d and e is spare. Only traces tell a-b, b-c and c-far apart.
network:
  nodes:
    - {name: h, addresses: [192.0.2.1], agent: "h.example:9339"}
    - {name: a, addresses: [192.0.2.2], agent: "a.example:9339"}
    - {name: b, addresses: [192.0.2.3], agent: "b.example:9339"}
    - {name: c, addresses: [192.0.2.4], agent: "c.example:9339"}
    - {name: d, addresses: [192.0.2.5], agent: "d.example:9339"}
    - {name: e, addresses: [192.0.2.6], agent: "e.example:9339"}
    - {name: near, addresses: [192.0.2.7], agent: "near.example:9339"}
    - {name: far, addresses: [192.0.2.8], agent: "far.example:9339"}
  links:
    - {name: h-a, a: {node: h}, z: {node: a, address: 198.51.100.1}}
    - {name: a-near, a: {node: a}, z: {node: near}}
    - {name: a-b, a: {node: a}, z: {node: b}}
    - {name: b-c, a: {node: b}, z: {node: c}}
    - {name: c-far, a: {node: c}, z: {node: far}}
    - {name: a-d, a: {node: a}, z: {node: d}}
    - {name: d-e, a: {node: d}, z: {node: e}}
    - {name: e-c, a: {node: e}, z: {node: c}}
  profiles:
    - {name: default, interval: 50ms}
  trees:
    - name: tv
      head: h
      fec: {mldp: {lsp-id: 1}}
      labels: 500
      links: [h-a, a-near, a-b, b-c, c-far]
      tails: [{node: near}, {node: far}]
