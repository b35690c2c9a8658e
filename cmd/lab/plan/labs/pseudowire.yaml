# The pseudowire lab: five pseudowires between two routers.
#
#   pe1 ---- p1 ---- p2 ---- pe2
#
# Try "pathpulse show pseudowires" after "pathpulse lab cut p1-p2 --from p1", and
# after "pathpulse lab circuit pe1 blue0 down".

network:
  profiles:
    - {name: default, interval: 300ms, multiplier: 3}

  nodes: [{name: pe1}, {name: p1}, {name: p2}, {name: pe2}]

  links:
    - {name: pe1-p1, a: {node: pe1}, z: {node: p1}}
    - {name: p1-p2, a: {node: p1}, z: {node: p2}}
    - {name: p2-pe2, a: {node: p2}, z: {node: pe2}}

  lsps:
    - {name: east, from: pe1, to: pe2, labels: 16002}
    - {name: west, from: pe2, to: pe1, labels: 16001, egress-labels: 17001}

  # Each end gives what it receives on, and the LSP that it sends into.
  pseudowires:
    # With a control word and no limits: CC type 1, and raw BFD with status.
    - name: blue
      a: {node: pe1, label: 5001, lsp: east, attachment-circuit: blue0}
      z: {node: pe2, label: 6001, lsp: west, attachment-circuit: blue0}

    # Without a control word the GAL comes first. LDP carries the status.
    - name: green
      control-word: false
      a: {node: pe1, label: 5002, lsp: east, signals-status: true, attachment-circuit: green0}
      z: {node: pe2, label: 6002, lsp: west, signals-status: true}

    # An old router at z knows only the Router Alert label, which leaves IP/UDP.
    - name: red
      control-word: false
      family: ipv6
      a: {node: pe1, label: 5003, lsp: east}
      z: {node: pe2, label: 6003, lsp: west, cc-types: [2]}

    - name: over-ip
      transport: l2tp-ip
      hops: [pe1-p1, p1-p2, p2-pe2]
      a: {node: pe1, session-id: 1, cookie: "0a:0b:0c:0d"}
      z: {node: pe2, session-id: 2, cookie: "01:02:03:04:05:06:07:08"}

    - name: over-udp
      transport: l2tp-udp
      family: ipv6
      cv-type: udp
      hops: [pe1-p1, p1-p2, p2-pe2]
      a: {node: pe1, session-id: 3}
      z: {node: pe2, session-id: 4}
