# The reverse lab: the two tunnels of RFC 9612, section 4.
#
#           C-------D
#           |       |
#   A-------B       G-------H
#           |       |
#           E-------F
#
# H answers each tunnel's session along that tunnel's own links, so
# "pathpulse lab cut C-D" takes down only the upper one. Without the two lines
# that say "reverse", both answers follow IP routing through C and D, and the
# same cut takes down both sessions.

network:
  profiles:
    - {name: default, interval: 300ms, multiplier: 3}

  nodes:
    - {name: A}
    - {name: B}
    - {name: C}
    - {name: D}
    - {name: E}
    - {name: F}
    - {name: G}
    - {name: H}

  links:
    - {name: A-B, a: {node: A}, z: {node: B}}
    - {name: B-C, a: {node: B}, z: {node: C}}
    - {name: C-D, a: {node: C}, z: {node: D}}
    - {name: D-G, a: {node: D}, z: {node: G}}
    - {name: B-E, a: {node: B}, z: {node: E}}
    - {name: E-F, a: {node: E}, z: {node: F}}
    - {name: F-G, a: {node: F}, z: {node: G}}
    - {name: G-H, a: {node: G}, z: {node: H}}

  lsps:
    - name: upper
      from: A
      to: H
      fec: {rsvp: {tunnel-id: 1, lsp-id: 1}}
      hops: [A-B, B-C, C-D, D-G, G-H]
      labels: 16001
      reverse: co-routed
    - name: lower
      from: A
      to: H
      fec: {rsvp: {tunnel-id: 2, lsp-id: 1}}
      hops: [A-B, B-E, E-F, F-G, G-H]
      labels: 16002
      reverse: lower-back

    # The ways back have no sessions of their own.
    - name: upper-back
      from: H
      to: A
      fec: {rsvp: {tunnel-id: 1, lsp-id: 1}}
      hops: [G-H, D-G, C-D, B-C, A-B]
      labels: 17001
      monitored: false
    - name: lower-back
      from: H
      to: A
      fec: {static: {lsp-id: 2}}
      hops: [G-H, F-G, E-F, B-E, A-B]
      labels: 17002
      egress-labels: 18002
      monitored: false
