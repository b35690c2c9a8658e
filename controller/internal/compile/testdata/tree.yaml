network:
  nodes:
    - {name: h, addresses: [192.0.2.1], agent: "h.example:9339"}
    - {name: a, addresses: [192.0.2.2], agent: "a.example:9339"}
    - {name: b, addresses: [192.0.2.3], agent: "b.example:9339"}
    - {name: vendor, addresses: [192.0.2.4]}
  links:
    - {name: h-a, a: {node: h, interface: eth1, address: 198.51.100.0}, z: {node: a, address: 198.51.100.1}}
    - {name: h-b, a: {node: b, address: 198.51.100.3}, z: {node: h}}
    - {name: a-b, a: {node: a}, z: {node: b}}
    - {name: b-vendor, a: {node: b}, z: {node: vendor}}
  key-chains: [{name: k, keys: [{id: 1, secret: s}]}]
  profiles: [{name: default, interval: 50ms, authentication: {key-chain: k}}]
  lsps:
    - {name: back, from: a, to: h, hops: [h-a], labels: 700, egress-labels: 700}
  trees:
    - name: tv
      head: h
      fec: {mldp: {lsp-id: 1}}
      bootstrap: static
      discriminator: 77
      encapsulation: gach
      labels: 500
      links: [h-a, h-b, b-vendor]
      branches: [{link: h-b, labels: 501}]
      tails:
        - {node: a, notify-via: back}
        - {node: b, labels: 501, mode: silent}
        - {node: vendor}
