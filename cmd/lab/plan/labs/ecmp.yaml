# The ecmp lab: LDP LSPs that are balanced over three paths.
#
#               m1
#             /    \
#   pe1 -- p1 - m2 - p2 -- pe2
#             \    /
#               m3
#
# Try "pathpulse trace pe1-pe2 --multipath", and "pathpulse show lsps" after
# "pathpulse lab cut p1-m2".

network:
  profiles:
    - {name: default, interval: 300ms, multiplier: 3}

  nodes:
    - {name: pe1}
    - {name: pe2}
    - {name: p1}
    - {name: p2}
    - {name: m1}
    - {name: m2}
    - {name: m3}

  links:
    - {name: pe1-p1, a: {node: pe1}, z: {node: p1}}
    - {name: p1-m1, a: {node: p1}, z: {node: m1}}
    - {name: p1-m2, a: {node: p1}, z: {node: m2}}
    - {name: p1-m3, a: {node: p1}, z: {node: m3}}
    - {name: m1-p2, a: {node: m1}, z: {node: p2}}
    - {name: m2-p2, a: {node: m2}, z: {node: p2}}
    - {name: m3-p2, a: {node: m3}, z: {node: p2}}
    - {name: p2-pe2, a: {node: p2}, z: {node: pe2}}

  lsps:
    - {name: pe1-pe2, from: pe1, to: pe2, hops: [pe1-p1], labels: 16002, multipath: {}}
    - {name: pe2-pe1, from: pe2, to: pe1, hops: [p2-pe2], labels: 16001, multipath: {steer-by: entropy-label}}
