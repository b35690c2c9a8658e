network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1, "2001:db8::1"], agent: "pe1.example:9339"}
    - {name: pe2, addresses: [192.0.2.2, "2001:db8::2"], agent: "pe2.example:9339"}
    - {name: pe3, addresses: [192.0.2.3], agent: "pe3.example:9339"}
    - {name: vendor, addresses: [192.0.2.9]}
    - {name: p1}
  links:
    - {name: pe1-p1, a: {node: pe1, interface: eth1}, z: {node: p1, address: 198.51.100.1}}
    - {name: p1-pe2, a: {node: p1, address: "fe80::1"}, z: {node: pe2, interface: eth2}}
    - {name: p1-pe3, a: {node: p1}, z: {node: pe3}}
    - {name: spare, a: {node: pe1}, z: {node: p1}}
  risk-groups:
    - {name: duct, links: [pe1-p1, spare]}
  key-chains:
    - name: core
      keys:
        - {id: 1, secret: first, send: {until: "2030-01-01T00:00:00Z"}}
        - {id: 2, algorithm: md5, secret-hex: "de:ad", accept: {from: "2029-01-01T00:00:00Z"}}
  profiles:
    - {name: fast, interval: 3.3ms, multiplier: 5, verify-interval: 2m, authentication: {key-chain: core, meticulous: true}}
  lsps:
    - {name: plain, from: pe1, to: pe3, labels: "101", hops: [pe1-p1, p1-pe3]}
    - {name: tunnel, from: pe2, to: pe1, labels: 102/explicit-null, hops: [p1-pe2, pe1-p1], profile: fast,
       fec: {rsvp: {endpoint: "2001:db8::1", tunnel-id: 7, lsp-id: 1}}, egress-labels: explicit-null}
    - {name: inbound, from: vendor, to: pe1, admin-down: true}
