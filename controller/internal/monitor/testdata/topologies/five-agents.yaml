# Laid over five.yaml, it gives the routers in the middle agents too.
network:
  nodes:
    - {name: p1, agent: "192.0.2.11:9339"}
    - {name: p2, agent: "192.0.2.12:9339"}
