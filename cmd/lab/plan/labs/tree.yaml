# The tree lab: two multicast trees from one head, three levels deep.
#
#                      head
#                       |
#                      core
#                   /   |    \
#               west    |     east
#              / | \    |    / | \
#            w1 w2 w3   c1  e1 e2 e3
#
# East is a tail as well as a transit router. Try "pathpulse show trees" and
# "pathpulse show tails" after "pathpulse lab cut core-west".

network:
  profiles:
    - {name: default, interval: 300ms, multiplier: 3}

  # The lab gives the nodes and links their addresses.
  nodes:
    - {name: head, addresses: [192.0.2.1, "2001:db8::1"]}
    - {name: core}
    - {name: west}
    - {name: east}
    - {name: c1}
    - {name: w1}
    - {name: w2}
    - {name: w3}
    - {name: e1}
    - {name: e2}
    - {name: e3}

  links:
    - {name: head-core, a: {node: head}, z: {node: core}}
    - {name: core-west, a: {node: core}, z: {node: west}}
    - {name: core-east, a: {node: core}, z: {node: east}}
    - {name: core-c1, a: {node: core}, z: {node: c1}}
    - {name: west-w1, a: {node: west}, z: {node: w1}}
    - {name: west-w2, a: {node: west}, z: {node: w2}}
    - {name: west-w3, a: {node: west}, z: {node: w3}}
    - {name: east-e1, a: {node: east}, z: {node: e1}}
    - {name: east-e2, a: {node: east}, z: {node: e2}}
    - {name: east-e3, a: {node: east}, z: {node: e3}}

  # The sites, and the links that lead to them. A further channel is one line:
  #   - {name: news, head: head, fec: {mldp: {lsp-id: 3}}, labels: 30003, receivers: sites}
  receiver-groups:
    - name: sites
      links: [head-core, core-west, core-east, core-c1, west-w1, west-w2, west-w3, east-e1, east-e2, east-e3]
      tails:
        - {node: c1}
        - {node: w1}
        - {node: w2}
        - {node: w3, mode: silent}
        - {node: east}
        - {node: e1}
        - {node: e2}
        - {node: e3, mode: silent}

  trees:
    # Multicast LDP, with BFD in IP/UDP. Its tails join by LSP Ping, and are
    # active unless they say otherwise. It reaches w1 with another label.
    - name: tv
      head: head
      fec: {mldp: {lsp-id: 1}}
      labels: 30001
      receivers: [sites]
      tails:
        - {node: w1, labels: 31001}

    # RSVP-TE for IPv6, with BFD on the associated channel. The controller tells
    # its tails about the head. One of them notifies without IP too.
    - name: radio
      head: head
      fec:
        root: "2001:db8::1"
        rsvp: {p2mp-id: 2, tunnel-id: 2, lsp-id: 1}
      labels: 30002
      encapsulation: gach
      bootstrap: static
      links: [head-core, core-west, core-east, core-c1, west-w1, west-w2, east-e1]
      tails:
        - {node: c1, notify-via: c1-head}
        - {node: w1}
        - {node: w2, mode: silent}
        - {node: e1}

  lsps:
    - {name: c1-head, from: c1, to: head, hops: [core-c1, head-core], labels: 16001, egress-labels: 17001}
