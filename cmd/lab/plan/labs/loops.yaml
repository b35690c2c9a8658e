# The loops lab: one agent, on a server beside five Segment Routing routers that have none.
#
#              r2 ---- r4
#             /  |      |
#   mon -- r1    |      |
#             \  |      |
#              r3 ---- r5
#
# Try "pathpulse show loops", and "pathpulse show incidents" after
# "pathpulse lab cut r4-r5".

network:
  nodes:
    - {name: mon}
    # Only a lab takes "agent: none". It gives every other node an agent.
    - {name: r1, agent: none, node-sid: 1}
    - {name: r2, agent: none, node-sid: 2}
    - {name: r3, agent: none, node-sid: 3}
    - {name: r4, agent: none, node-sid: 4}
    - {name: r5, agent: none, node-sid: 5}

  links:
    - {name: mon-r1, a: {node: mon}, z: {node: r1}}
    - {name: r1-r2, a: {node: r1, adjacency-sid: 15012}, z: {node: r2, adjacency-sid: 15021}}
    - {name: r1-r3, a: {node: r1, adjacency-sid: 15013}, z: {node: r3, adjacency-sid: 15031}}
    - {name: r2-r3, a: {node: r2, adjacency-sid: 15023}, z: {node: r3, adjacency-sid: 15032}}
    - {name: r2-r4, a: {node: r2, adjacency-sid: 15024}, z: {node: r4, adjacency-sid: 15042}}
    - {name: r3-r5, a: {node: r3, adjacency-sid: 15035}, z: {node: r5, adjacency-sid: 15053}}
    - {name: r4-r5, a: {node: r4, adjacency-sid: 15045}, z: {node: r5, adjacency-sid: 15054}}

  loop-plans:
    - {name: core, from: mon, metric: 10}
