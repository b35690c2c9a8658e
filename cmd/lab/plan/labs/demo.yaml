# The demo lab: three core routers in a triangle, with two edge routers on each.
#
#              pe1   pe2
#                \   /
#                 p1
#                /  \
#     pe3 --- p2 ---- p3 --- pe5
#             |        |
#            pe4      pe6
#
# Six pairs of edge routers have an LSP each way. Every link carries exactly two
# pairs, and no two links carry the same two. So whichever link fails, the
# sessions that fall point at it and at no other.
#
# Edit this file and give it to "pathpulse apply". The lab switches any LSP over
# these links that has hops and labels.

network:
  # An LSP takes the profile named "default" unless it names another.
  profiles:
    - name: default
      interval: 300ms
      multiplier: 3
    - name: signed
      interval: 300ms
      multiplier: 3
      authentication: {key-chain: backbone, meticulous: true}

  key-chains:
    - name: backbone
      keys:
        - {id: 1, algorithm: sha-1, secret: only-for-the-lab}

  # Each router has its loopbacks, and the address of its agent's gNMI server.
  nodes:
    - {name: p1,  agent: "198.19.1.1:9339", addresses: [192.0.2.11, "2001:db8::11"]}
    - {name: p2,  agent: "198.19.1.2:9339", addresses: [192.0.2.12, "2001:db8::12"]}
    - {name: p3,  agent: "198.19.1.3:9339", addresses: [192.0.2.13, "2001:db8::13"]}
    - {name: pe1, agent: "198.19.1.4:9339", addresses: [192.0.2.1, "2001:db8::1"]}
    - {name: pe2, agent: "198.19.1.5:9339", addresses: [192.0.2.2, "2001:db8::2"]}
    - {name: pe3, agent: "198.19.1.6:9339", addresses: [192.0.2.3, "2001:db8::3"]}
    - {name: pe4, agent: "198.19.1.7:9339", addresses: [192.0.2.4, "2001:db8::4"]}
    - {name: pe5, agent: "198.19.1.8:9339", addresses: [192.0.2.5, "2001:db8::5"]}
    - {name: pe6, agent: "198.19.1.9:9339", addresses: [192.0.2.6, "2001:db8::6"]}

  # The address at the far end of an LSP's first link is its next hop.
  links:
    - name: p1-p2
      a: {node: p1, interface: to-p2, address: 198.51.100.2}
      z: {node: p2, interface: to-p1, address: 198.51.100.3}
    - name: p1-p3
      a: {node: p1, interface: to-p3, address: 198.51.100.4}
      z: {node: p3, interface: to-p1, address: 198.51.100.5}
    - name: p2-p3
      a: {node: p2, interface: to-p3, address: 198.51.100.6}
      z: {node: p3, interface: to-p2, address: 198.51.100.7}
    - name: pe1-p1
      a: {node: pe1, interface: to-p1, address: 198.51.100.8}
      z: {node: p1, interface: to-pe1, address: 198.51.100.9}
    - name: pe2-p1
      a: {node: pe2, interface: to-p1, address: 198.51.100.10}
      z: {node: p1, interface: to-pe2, address: 198.51.100.11}
    - name: pe3-p2
      a: {node: pe3, interface: to-p2, address: 198.51.100.12}
      z: {node: p2, interface: to-pe3, address: 198.51.100.13}
    - name: pe4-p2
      a: {node: pe4, interface: to-p2, address: "2001:db8:4::1"}
      z: {node: p2, interface: to-pe4, address: "2001:db8:4::2"}
    - name: pe5-p3
      a: {node: pe5, interface: to-p3, address: 198.51.100.16}
      z: {node: p3, interface: to-pe5, address: 198.51.100.17}
    - name: pe6-p3
      a: {node: pe6, interface: to-p3, address: 198.51.100.18}
      z: {node: p3, interface: to-pe6, address: 198.51.100.19}

  lsps:
    # The least that an LSP needs. With no FEC, it is the LDP LSP to the egress's
    # first address. The router before the egress pops the label.
    - name: pe1-pe3
      from: pe1
      to: pe3
      hops: [pe1-p1, p1-p2, pe3-p2]
      labels: 16013
    - name: pe3-pe1
      from: pe3
      to: pe1
      hops: [pe3-p2, p1-p2, pe1-p1]
      labels: 16031

    # LDP for IPv6, arriving with explicit null.
    - name: pe2-pe4
      from: pe2
      to: pe4
      hops: [pe2-p1, p1-p2, pe4-p2]
      labels: 16024
      egress-labels: explicit-null
      fec: {ldp: "2001:db8::4/128"}
    - name: pe4-pe2
      from: pe4
      to: pe2
      hops: [pe4-p2, p1-p2, pe2-p1]
      labels: 16042
      egress-labels: explicit-null
      fec: {ldp: "2001:db8::2/128"}

    # RSVP-TE, arriving with an ordinary label. The tunnel's sender and end
    # point are the two nodes' addresses.
    - name: pe3-pe5
      from: pe3
      to: pe5
      hops: [pe3-p2, p2-p3, pe5-p3]
      labels: 16035
      egress-labels: 17005
      fec:
        rsvp: {tunnel-id: 35, lsp-id: 1}
    - name: pe5-pe3
      from: pe5
      to: pe3
      hops: [pe5-p3, p2-p3, pe3-p2]
      labels: 16053
      egress-labels: 17003
      fec:
        rsvp: {tunnel-id: 53, lsp-id: 1}

    # RSVP-TE for IPv6.
    - name: pe4-pe6
      from: pe4
      to: pe6
      hops: [pe4-p2, p2-p3, pe6-p3]
      labels: 16046
      fec:
        rsvp: {tunnel-id: 46, lsp-id: 1, sender: "2001:db8::4", endpoint: "2001:db8::6"}
    - name: pe6-pe4
      from: pe6
      to: pe4
      hops: [pe6-p3, p2-p3, pe4-p2]
      labels: 16064
      fec:
        rsvp: {tunnel-id: 64, lsp-id: 1, sender: "2001:db8::6", endpoint: "2001:db8::4"}

    # Two labels. The inner one reaches the egress, where its TTL of 1 keeps the
    # packet from being forwarded to a customer.
    - name: pe2-pe5
      from: pe2
      to: pe5
      hops: [pe2-p1, p1-p3, pe5-p3]
      labels: 16025/24005
      egress-labels: 24005
      inner-ttl-one: true
    - name: pe5-pe2
      from: pe5
      to: pe2
      hops: [pe5-p3, p1-p3, pe2-p1]
      labels: 16052/24002
      egress-labels: 24002
      inner-ttl-one: true

    # Authenticated, and arriving with explicit null for IPv4.
    - name: pe1-pe6
      from: pe1
      to: pe6
      hops: [pe1-p1, p1-p3, pe6-p3]
      labels: 16016
      egress-labels: explicit-null
      profile: signed
    - name: pe6-pe1
      from: pe6
      to: pe1
      hops: [pe6-p3, p1-p3, pe1-p1]
      labels: 16061
      egress-labels: explicit-null
      profile: signed
